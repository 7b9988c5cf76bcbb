// part() on a server that has no ranges and states no length, so that the body is read through.
import { readdirSync } from 'node:fs';
import { NotRewindableError, TooLargeError, part } from 'chunked-io';
import { expect, test } from 'vitest';
import { readPart } from '../support/calls.js';
import { KiB, eventually, expectBytes, folder, noise, using } from '../support/data.js';
import { refuse } from '../support/disk-faults.js';
import { serveFile } from '../support/servers.js';

const BYTES = noise(300 * KiB);

const serveUnsized = (faults) => serveFile(BYTES, { ranges: false, chunked: true, ...faults });
/** Its body never ends, so a call settles only if it stops reading. */
const serveUnending = () => serveUnsized({ stallAfter: BYTES.length - 1 });
const untilHungUp = ({ sockets }) => eventually(() => expect(sockets.size).toBe(0));

test.each([
  ['maxSize', TooLargeError],
  ['maxCacheSize', NotRewindableError],
])('a tail is refused as soon as it passes %s, and its socket and tempfile go', async (limit, refusal) => {
  const server = await serveUnending();
  const options = { [limit]: 100 * KiB, memoryLimit: 0 };
  await expect(part(server.url, -200 * KiB, undefined, options)).rejects.toThrow(refusal);
  await untilHungUp(server);
});

test('maxSize limits a part that ends before the end, and not the tail that it lies in', async () => {
  const { url } = await serveUnsized();
  expectBytes(await readPart(url, -1000, BYTES.length - 991, { maxSize: 10 }), BYTES.subarray(-1000, -990));
  await expect(part(url, -1000, BYTES.length - 990, { maxSize: 10, memoryLimit: 0 })).rejects.toThrow(
    TooLargeError,
  );
});

test('a tail longer than the body is within the limits that the body is within', async () => {
  const limits = { maxSize: BYTES.length, maxCacheSize: BYTES.length };
  expectBytes(await readPart((await serveUnsized()).url, -2 * BYTES.length, undefined, limits), BYTES);
});

test('maxCacheSize does not limit the tail of a reader that is not rewindable', async () => {
  const options = { rewindable: false, maxCacheSize: 10 };
  expectBytes(await readPart((await serveUnsized()).url, -1000, undefined, options), BYTES.subarray(-1000));
});

test('a disk that fills under a tail fails the call', async () => {
  refuse('writev', 'ENOSPC');
  await expect(part((await serveUnsized()).url, -1000, undefined, { memoryLimit: 0 })).rejects.toMatchObject({
    code: 'ENOSPC',
  });
});

test('the ring that holds a tail has no name, even with namedCache', async () => {
  const [tmpDir, { url }] = [folder(), await serveUnsized()];
  using(await part(url, -1000, undefined, { namedCache: true, memoryLimit: 0, tmpDir }));
  expect(readdirSync(tmpDir)).toEqual([]);
});

test('the socket goes with the last byte of a part, before the reader asks for more', async () => {
  const server = await serveUnending();
  const io = using(await part(server.url, 5, 14));
  expectBytes(await io.read(10), BYTES.subarray(5, 15));
  await untilHungUp(server);
});
