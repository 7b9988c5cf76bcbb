// Uploading a reader that can't jump, and whose cache is smaller than its content.
import { createHash } from 'node:crypto';
import { ChunkedIO, NotRewindableError, createClient, open, uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, failure, noise, split, stalling, using } from '../support/data.js';
import { serveFile, serveStore } from '../support/servers.js';

const text = noise(300 * KiB).toString('hex');
const bytes = Buffer.from(text);
const checksum = `md5:${createHash('md5').update(bytes).digest('hex')}`;
const maxCacheSize = 20 * KiB;
const partSize = 250 * KiB;

describe.each([
  ['a stream', () => new ChunkedIO(split(bytes, [9999]), { maxCacheSize })],
  ['a file with a checksum', () => ChunkedIO.fromFile(new Blob([bytes]), { maxCacheSize, checksum })],
  [
    'a URL of unknown length',
    async () => open((await serveFile(bytes, { ranges: false, chunked: true })).url, { maxCacheSize }),
  ],
])('%s under maxCacheSize', (_, make) => {
  test.each([{}, { maxConnections: 2 }])(
    'is sent whole after a sniff, and stays open: %o',
    async (limits) => {
      const store = await serveStore();
      const io = using(await make());
      await io.read(100);
      await using(createClient(limits)).uploadParts(io, store.sign, { partSize, concurrency: 1 });
      expect([store.texts().join('') === text, io.closed]).toEqual([true, false]);
    },
  );

  test('is refused before anything is sent, once its start is gone', async () => {
    const store = await serveStore();
    const io = using(await make());
    await io.read(200 * KiB);
    expect(await failure(uploadParts(io, store.sign, { partSize }))).toBeInstanceOf(NotRewindableError);
    expect(store.requests).toEqual([]);
  });
});

test('a reader that is known to fit in its cache keeps its position', async () => {
  const store = await serveStore();
  const io = using(new ChunkedIO(['abc', 'def'], { size: 6, maxCacheSize: 6 }));
  await io.read(2);
  await uploadParts(io, store.sign);
  expect([store.texts(), io.pos]).toEqual([['abcdef'], 2]);
});

test('an abort ends the upload of a stalled reader, and leaves no read waiting on it', async () => {
  const store = await serveStore();
  const io = using(new ChunkedIO(stalling('abc'), { maxCacheSize }));
  const controller = new AbortController();
  const failed = failure(uploadParts(io, store.sign, { signal: controller.signal }));
  await expect.poll(() => io.pos).toBe(3);
  controller.abort();
  expect(await failed).toBe(controller.signal.reason);
  await io.rewind();
  expect(String(await io.read(3))).toBe('abc');
});
