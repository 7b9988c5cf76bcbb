// toFile() replaces a bounded cache by one that holds everything, while the reader stays open.
import { readFileSync } from 'node:fs';
import { ChunkedIO } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, MiB, expectBytes, noise, split, using } from '../support/data.js';
import { holdNext, letOthersRun, replace } from '../support/disk-faults.js';

const BYTES = noise(MiB);
/** More than a cache makes of its file at once, so that some wait their turn. */
const READS = 40;

test('reads that wait for the old cache’s file get their bytes', async () => {
  const options = { maxCacheSize: 512 * KiB, memoryLimit: 0 };
  const io = using(new ChunkedIO(split(BYTES, [64 * KiB]), options));
  // The first chunk goes straight to the file, and the copy starts by reading it.
  await io.readAt(0, 9);
  const copy = holdNext('read', { done: true });
  const path = io.toFile();
  await copy.reached;

  let release;
  const released = new Promise((resolve) => (release = resolve));
  replace('read', (real) => released.then(real));
  const reads = Promise.all(Array.from({ length: READS }, (_, index) => io.readAt(index * KiB, KiB)));
  reads.catch(() => {});
  copy.release();
  await letOthersRun();
  release();

  expectBytes(Buffer.concat(await reads), BYTES.subarray(0, READS * KiB));
  expectBytes(readFileSync(await path), BYTES);
  expect(io.closed).toBe(false);
});
