// A range that lies unread may break unseen. That must not fail a later readAt(), which has asked for nothing yet.
import { ChunkedIO, ConnectionError, open } from 'chunked-io';
import { expect, test, vi } from 'vitest';
import { KiB, MiB, expectBytes, failure, noise, using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(MiB);
const at = (position) => bytes.subarray(position, position + 9);

/** A reader whose first `broken` ranges fail after a kibibyte, and which has read from the first. */
async function readerWithLeftover(broken) {
  const range = vi.fn(function* (from, to) {
    if (broken-- <= 0) return yield bytes.subarray(from, to + 1);
    yield bytes.subarray(from, from + KiB);
    throw new Error('timed out');
  });
  const io = using(ChunkedIO.fromRanges({ size: bytes.length, range }));
  await io.readAt(0, 9);
  return { io, range };
}

test('a read that finds the rest of an earlier range broken asks the source itself', async () => {
  const { io, range } = await readerWithLeftover(1);
  expectBytes(await io.readAt(9 * KiB, 9), at(9 * KiB));
  expect(range).toHaveBeenCalledTimes(2);
});

test('it asks only once', async () => {
  const { io, range } = await readerWithLeftover(Infinity);
  await expect(io.readAt(9 * KiB, 9 * KiB)).rejects.toThrow('timed out');
  expect(range).toHaveBeenCalledTimes(2);
});

test('so does one that finds the first reply broken, with no retries', async () => {
  const server = await serveFile(bytes, (index) => index === 0 && { breakAfter: KiB });
  const io = using(await open(server.url, { retries: 0 }));
  expectBytes(await io.readAt(9 * KiB, 9), at(9 * KiB));
  expect(server.requests).toHaveLength(2);
});

test('a read that has had its retries on such a reply gets no more', async () => {
  const server = await serveFile(bytes, (index) => ({ breakAfter: index === 0 ? KiB : 0 }));
  const io = using(await open(server.url, { retries: 1 }));
  expect(await failure(io.readAt(9 * KiB, 9))).toBeInstanceOf(ConnectionError);
  expect(server.requests).toHaveLength(2);
});
