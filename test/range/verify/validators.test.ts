// Servers whose validators are unusual: a 304 to If-Range, a file id, or two copies behind a load balancer.
import { SourceChangedError } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { WHOLE_FILE_CALLS, expectJump, read, savedInTwoCalls } from '../../support/calls.js';
import { KiB, MiB, expectBytes, failure, noise } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };
const REST = `bytes=${596 * KiB}-${bytes.length - 1}`;
const FAR = 1800 * KiB;

describe.each([
  [
    'answers If-Range with 304',
    (index, { headers }) => (headers['if-range'] ? { status: 304 } : index === 0 && CUT),
  ],
  [
    'has only Backblaze’s file id',
    (index, { headers }) => ({
      etag: null,
      ranges: !headers['if-range'],
      headers: { 'x-bz-file-id': '4_z1' },
      ...(index === 0 && CUT),
    }),
  ],
  [
    'alternates between two copies',
    (index, { headers }, etag = `"${index % 2}"`) => ({
      etag,
      ranges: (headers['if-range'] ?? etag) === etag,
      headers: { 'accept-ranges': 'bytes' },
      ...(index === 0 && CUT),
    }),
  ],
])('a server that %s', (_, faults) => {
  test.each([...Object.entries(WHOLE_FILE_CALLS), ['a later call', savedInTwoCalls]])(
    'is resumed by %s',
    async (name, call) => {
      const server = await serveFile(bytes, faults);
      expectBytes(await call(server.url), bytes);
      if (!/parallel|ahead/.test(name)) expect(server.ranges().at(-1)).toBe(REST);
    },
  );

  test('serves a far read by range', async () => {
    const server = await serveFile(bytes, (index, request) => ({
      ...faults(index, request),
      breakAfter: undefined,
      ...(index === 0 && { stallAfter: 9 }),
    }));
    await expectJump(server.url, bytes, FAR);
  });
});

test('a new Backblaze id is a new file', async () => {
  const { url } = await serveFile(bytes, (index) => ({
    etag: null,
    headers: { 'x-bz-file-id': `${Math.min(index, 1)}` },
    ...(index === 0 && CUT),
  }));
  await expect(read(url)).rejects.toThrow(SourceChangedError);
});

test('a validator that stays changed is asked about `retries` times, and the error names both causes', async () => {
  const server = await serveFile(bytes, (index) => (index ? { etag: '"2"' } : CUT));
  const error = await failure(read(server.url, { retries: 2 }));
  expect([error.constructor, server.requests.length]).toEqual([SourceChangedError, 4]);
  expect(error.message).toMatch(/replaced.*load balancer/);
});
