// A stream over a reader takes few requests.
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { ChunkedIO, open } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, MiB, expectBytes, noise, using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(24 * MiB);

describe.each([
  ['toReadable()', (io) => buffer(io.toReadable())],
  ['toWebStream()', (io) => buffer(io.toWebStream())],
  ['decompressed()', (io) => using(io.decompressed({ rewindable: false })).read()],
])('%s', (_, drain) => {
  const content = bytes.subarray(0, 6 * MiB);

  test.each([1, 4])('takes growing ranges of a range source, on %i connections', async (connections) => {
    const seen = { lengths: [], open: 0, peak: 0 };
    async function range(from, to) {
      seen.lengths.push(to - from + 1);
      seen.peak = Math.max(seen.peak, ++seen.open);
      await new Promise(setImmediate);
      seen.open--;
      return content.subarray(from, to + 1);
    }
    expectBytes(await drain(ChunkedIO.fromRanges({ size: content.length, range }, { connections })), content);
    expect([seen.lengths[0], seen.lengths.length <= 3 + connections, seen.peak > 1]).toEqual([
      64 * KiB,
      true,
      connections > 1,
    ]);
  });

  test.each([
    ['a probe of the start', { probe: 4100 }, 0],
    ['a probe of the end', { probe: -4100 }, 0],
    ['a far seek', {}, MiB],
  ])('takes one more request after %s', async (_, options, from) => {
    const server = await serveFile(content);
    const io = await open(server.url, options);
    await io.seek(from);
    expectBytes(await drain(io), content.subarray(from));
    expect(server.requests).toHaveLength(2);
  });
});

test('a compressed file is fetched side by side after a probe', async () => {
  const server = await serveFile(gzipSync(bytes.subarray(0, 6 * MiB), { level: 0 }));
  const io = using((await open(server.url, { probe: 99, connections: 4 })).decompressed());
  expectBytes(await io.read(), bytes.subarray(0, 6 * MiB));
  expect(server.requests.length).toBeOneOf([5, 6]);
});
