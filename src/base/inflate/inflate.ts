// Undoes gzip, deflate, brotli or zstd: for `Content-Encoding` and for `decompressed()` alike.
import { ignore } from '../waiting/abort.js';
import type { Chunks } from '../chunks/chunks.js';
import { BadCompression, CompressedInput, cutShort } from './compressed-input.js';
import { gzipMembers } from './gzip-members.js';
import { DECODER_OPTIONS, runDecoder, type ZlibDecoder } from './run-decoder.js';
import { DEFAULT_WINDOW, zstdFrames } from './zstd-frames.js';
import { zlib } from '../builtins.js';

export { hasZstd } from './zstd-frames.js';

export type CompressionFormat = 'gzip' | 'deflate' | 'br' | 'zstd';

function decoderOf(format: 'deflate' | 'br', firstByte: number): ZlibDecoder {
  if (format === 'br') return zlib().createBrotliDecompress(DECODER_OPTIONS);
  // Some servers leave off the zlib wrapper, whose first byte always ends in 8.
  return (firstByte & 15) === 8
    ? zlib().createInflate(DECODER_OPTIONS)
    : zlib().createInflateRaw(DECODER_OPTIONS);
}

/** Throws `BadCompression` after the good bytes. With `lenient`, no input is no content, and a lone stream may be followed by anything. */
export async function* inflate(
  input: CompressedInput,
  format: CompressionFormat,
  lenient: boolean,
  maxWindowSize: number = DEFAULT_WINDOW,
): AsyncGenerator<Buffer> {
  if (!(await input.has(1))) {
    if (lenient) return;
    throw cutShort();
  }
  if (format === 'gzip') yield* gzipMembers(input, lenient);
  else if (format === 'zstd') yield* zstdFrames(input, maxWindowSize);
  else
    yield* runDecoder(decoderOf(format, input.atHand[0] as number), input, {
      endsInChecksum: format === 'deflate',
    });
  if (!lenient && (await input.has(1))) throw new BadCompression('other data follows its end', false);
}

/** Puts what `inflating` makes of `source` in the `Chunks` shape. `explain` gives the error for bad data. */
export function inflatedChunks(
  source: Chunks,
  inflating: (input: CompressedInput) => AsyncGenerator<Buffer>,
  explain: (fault: BadCompression) => Error,
): Chunks {
  const output = inflating(new CompressedInput(source));
  return {
    async next() {
      try {
        const step = await output.next();
        if (step.done) await source.close();
        return step.done ? null : step.value;
      } catch (error) {
        throw error instanceof BadCompression ? explain(error) : error;
      }
    },
    close() {
      output.return(undefined).catch(ignore);
      return source.close();
    },
  };
}
