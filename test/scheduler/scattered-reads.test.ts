// How small reads share requests and connections. These tests count, and never time.
import { open } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { MiB, noise, using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(24 * MiB);
const lengthOf = (range) => range.match(/\d+/g).reduce((from, to) => to - from + 1);

describe('scattered reads', () => {
  const expectReads = (io, offsets) =>
    Promise.all(
      offsets.map(async (at) =>
        expect((await io.readAt(at, 4096)).equals(bytes.subarray(at, at + 4096))).toBe(true),
      ),
    );

  test('ask for just their bytes, on eight connections that are kept', async () => {
    const server = await serveFile(bytes);
    await expectReads(
      using(await open(server.url, { probe: 1 })),
      Array.from({ length: 400 }, (_, index) => 1e5 + ((index * 151) % 400) * 60_000),
    );
    expect([server.connections(), new Set(server.ranges().slice(1).map(lengthOf))]).toEqual([
      8,
      new Set([4096]),
    ]);
  });

  test('share a request where they lie close, in whatever order they were made', async () => {
    const server = await serveFile(bytes);
    await expectReads(
      using(await open(server.url, { probe: 1 })),
      [3, 0, 2, 1, 900].map((step) => MiB + step * 10_000),
    );
    expect(
      server
        .ranges()
        .slice(1)
        .map(lengthOf)
        .sort((a, b) => a - b),
    ).toEqual([4096, 34_096]);
  });

  test('one after another keep one connection', async () => {
    const server = await serveFile(bytes);
    const io = using(await open(server.url, { probe: 1 }));
    for (let at = MiB; at < 20 * MiB; at += MiB) await expectReads(io, [at]);
    expect([server.connections(), server.requests.length]).toEqual([1, 20]);
  });
});
