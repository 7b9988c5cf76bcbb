// Drives one of Node's decoders over an input, only as fast as its output is taken.
import type { Transform } from 'node:stream';
import { markAsUntransferable } from '../builtins.js';
import type { Zlib } from 'node:zlib';
import { Latch } from '../waiting/latch.js';
import { BadCompression, cutShort, type CompressedInput } from './compressed-input.js';

export type ZlibDecoder = Transform & Zlib;

/** The decoder fills the next chunk on another thread while this one is used. Smaller ones cost more trips there. */
export const DECODER_OPTIONS = { chunkSize: 512 * 1024 };

/** The length of zlib's checksum. */
const CHECKSUM = 4;

/** Yields the output of one compressed stream, and leaves what follows that in `input`. */
export async function* runDecoder(
  decoder: ZlibDecoder,
  input: CompressedInput,
  { endsInChecksum = false }: { endsInChecksum?: boolean } = {},
): AsyncGenerator<Buffer> {
  const changed = new Latch();
  let busy = false;
  let failure: Error | undefined;
  const done = (error?: Error | null): void => {
    failure ??= error ?? undefined;
    busy = false;
    changed.wake();
  };

  async function* output(inputEnded: boolean): AsyncGenerator<Buffer> {
    for (;;) {
      const chunk = decoder.read() as Buffer | null;
      // The decoder goes on writing to the rest of this chunk's memory, and would abort the process without it.
      if (chunk) markAsUntransferable(chunk.buffer);
      if (chunk) yield chunk;
      else if (failure)
        throw inputEnded ? cutShort() : new BadCompression(failure.message, false, { cause: failure });
      else if (!busy) return;
      else await changed.wait();
    }
  }

  // In workerd, a write that holds the end of the stream and more may never call back.
  decoder.on('readable', changed.wake).on('error', done).on('end', done);
  try {
    while (await input.has(1)) {
      // A step that fails loses its output, so a checksum at the very end gets a step of its own.
      const { atHand } = input;
      const fed = endsInChecksum && atHand.length > CHECKSUM ? atHand.subarray(0, -CHECKSUM) : atHand;
      const before = decoder.bytesWritten;
      busy = true;
      decoder.write(fed, done);
      yield* output(false);
      if (input.take(decoder.bytesWritten - before).length < fed.length) return;
    }
    busy = true;
    decoder.end();
    yield* output(true);
  } finally {
    decoder.destroy();
  }
}
