// decompressed(): the rest of a reader's content, inflated, as the source of a new reader.
import { bound, oneOf } from '../../base/arguments.js';
import { observed, oneAhead, type Chunks } from '../../base/chunks/chunks.js';
import type { BadCompression, CompressedInput } from '../../base/inflate/compressed-input.js';
import { inflate, inflatedChunks, type CompressionFormat } from '../../base/inflate/inflate.js';
import { mayStart, signatureOf } from '../../base/inflate/signatures.js';
import { DEFAULT_WINDOW } from '../../base/inflate/zstd-frames.js';
import { DecodeError } from '../../base/errors.js';
import type { ChunkedIOOptions } from '../options.js';
import type { Cursor } from '../state/cursor.js';
import type { ParentLifetime } from '../state/lifetime.js';
import { streamSourceOf } from './to-stream.js';

/** The options of {@link ChunkedIO.decompressed}: those of a reader, where sizes count inflated bytes. */
export interface DecompressedOptions<Data = unknown> extends ChunkedIOOptions<Data> {
  /**
   * With `'auto'`, the default, gzip and zstd are known by their first bytes, and anything else passes
   * through as it is. The others insist on their format.
   */
  format?: 'auto' | 'gzip' | 'zstd' | 'br' | 'deflate' | undefined;
  /**
   * The largest zstd window to allow, in bytes, which is the memory that decoding takes. Default 128 MiB.
   * `zstd --long=31` needs 2 GiB. A frame that needs more is a `DecodeError`, which says how much.
   *
   * @example
   * ```ts
   * import { ChunkedIO } from 'chunked-io';
   *
   * const packed = await ChunkedIO.fromFile('dump.jsonl.zst'); // made by zstd --long=31
   * await using text = packed.decompressed({ maxWindowSize: 2 ** 31, rewindable: false });
   * console.log(await text.gets());
   * ```
   */
  maxWindowSize?: number | undefined;
}

/** The options that say how to inflate, checked. */
interface Inflating {
  readonly format: CompressionFormat | 'auto';
  readonly maxWindowSize: number;
}

export const inflatingOf = ({ format = 'auto', maxWindowSize }: DecompressedOptions): Inflating => ({
  format: oneOf('format', format, ['auto', 'gzip', 'zstd', 'br', 'deflate']),
  maxWindowSize: bound('maxWindowSize', maxWindowSize, DEFAULT_WINDOW),
});

async function detectFormat(input: CompressedInput): Promise<CompressionFormat | undefined> {
  while (signatureOf(input.atHand) === 'undecided' && (await input.has(input.atHand.length + 1)));
  const found = signatureOf(input.atHand);
  // The input has ended inside a signature. Unless it is printable, as "(" and "P*" are, it is a file that was cut.
  if (found === 'undecided' && input.atHand.some((byte) => byte < 0x20 || byte > 0x7e))
    return (['gzip', 'zstd'] as const).find((format) => mayStart(format, input.atHand));
  return found === 'gzip' || found === 'zstd' ? found : undefined;
}

/** Takes ownership of the cursor's reader. `passesThrough` is settled before the first chunk comes. */
export function decompressedChunks(
  cursor: Cursor,
  { format: wanted, maxWindowSize }: Inflating,
): { chunks: Chunks; parent: ParentLifetime; passesThrough: () => boolean } {
  const parent = streamSourceOf(cursor, {});
  let format: CompressionFormat | undefined;
  let offset = 0;

  async function* inflating(input: CompressedInput): AsyncGenerator<Buffer> {
    format = wanted === 'auto' ? await detectFormat(input) : wanted;
    if (format) yield* inflate(input, format, false, maxWindowSize);
    else while (await input.has(1)) yield input.take(Infinity);
  }

  const explain = (cause: BadCompression): Error =>
    new DecodeError(`The ${format} data can't be read past ${offset} inflated bytes: ${cause.message}`, {
      offset,
      encoding: format as string,
      cause,
    });
  const source: Chunks = { next: () => parent.next(), close: () => parent.stop() };
  const chunks = observed(inflatedChunks(source, inflating, explain), (chunk) => (offset += chunk.length));
  return { chunks: oneAhead(chunks), parent: parent.lifetime, passesThrough: () => format === undefined };
}
