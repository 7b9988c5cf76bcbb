// A cache whose reads and writes take their time still gives the right bytes, and holds few in memory.
import { readFileSync } from 'node:fs';
import { ChunkedIO } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, MiB, eventually, expectBytes, noise, split, using } from '../support/data.js';
import { holdNext, letOthersRun, staysPending } from '../support/disk-faults.js';

const BYTES = noise(6 * MiB);
const CHUNK = 64 * KiB;

function* counted(bytes, pulled) {
  for (const chunk of split(bytes, [CHUNK])) {
    pulled.bytes += chunk.length;
    yield chunk;
  }
}

const SOURCES = {
  'a stream': (bytes, options, pulled) => new ChunkedIO(counted(bytes, pulled), options),
  ranges: (bytes, options, pulled) =>
    ChunkedIO.fromRanges(
      { size: bytes.length, range: (from, to) => counted(bytes.subarray(from, to + 1), pulled) },
      options,
    ),
};

describe.each(Object.keys(SOURCES))('the cache of %s', (kind) => {
  /** A reader that has read one chunk, and whose cache has moved to a file. */
  async function spilled(options, bytes = BYTES) {
    const pulled = { bytes: 0 };
    const io = using(SOURCES[kind](bytes, { memoryLimit: 0, ...options }, pulled));
    await io.read(CHUNK);
    return { io, pulled };
  }

  test('does not evict bytes from under a read that is in flight', async () => {
    const { io } = await spilled({ maxCacheSize: 512 * KiB });
    // This moves the reader's own buffer on, so only the cache has the first chunk.
    await io.read(1);
    const read = holdNext('read');
    let early;
    await eventually(async () => {
      early = io.readAt(0, 100);
      expect(await Promise.race([early.then(() => 'memory'), read.reached.then(() => 'file')])).toBe('file');
    });
    const rest = io.read();
    await letOthersRun();
    read.release();
    expectBytes(await early, BYTES.subarray(0, 100));
    expectBytes(await rest, BYTES.subarray(CHUNK + 1));
  });

  test.each([Infinity, 1_000_003, 100_003])(
    'holds its source back while a write is stuck, with maxCacheSize %d',
    async (maxCacheSize) => {
      const { io, pulled } = await spilled({ maxCacheSize });
      const write = holdNext('writev');
      const rest = io.read();
      await write.reached;
      await letOthersRun();
      const meanwhile = pulled.bytes;
      write.release();
      expect(meanwhile).toBeLessThan(3 * MiB);
      expectBytes(await rest, BYTES.subarray(CHUNK));
    },
  );

  test('becomes the file of toFile() only when every earlier write has ended', async () => {
    const bytes = BYTES.subarray(0, 1.5 * MiB);
    const { io } = await spilled({ namedCache: true }, bytes);
    const write = holdNext('writev');
    const path = io.toFile();
    await write.reached;
    const waited = await staysPending(path);
    write.release();
    expect(waited).toBe(true);
    expectBytes(readFileSync(await path), bytes);
  });
});
