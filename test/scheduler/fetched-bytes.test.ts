// Little is fetched in vain, whatever the cache's bound and the order of the calls.
import { ChunkedIO, open } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { random } from '../model/random.mjs';
import { KiB, MiB, noise, split, using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(64 * MiB);
const lengthOf = (range) => 1 - range.match(/\d+/g).reduce((from, to) => from - to);

/** Each gives a reader, and the bytes that it has asked for so far. */
const SOURCES = {
  async 'a URL'(options) {
    const server = await serveFile(bytes);
    const io = using(await open(server.url, { ...options, probe: 1 }));
    return [io, () => server.ranges().reduce((sum, range) => sum + lengthOf(range), 0)];
  },
  async 'a range source'(options) {
    let asked = 0;
    const range = (from, to) => ((asked += to - from + 1), split(bytes.subarray(from, to + 1), [16 * KiB]));
    return [using(ChunkedIO.fromRanges({ size: bytes.length, range }, options)), () => asked];
  },
};

async function expectRead(io, position, length = 100) {
  if (!(await io.readAt(position, length)).equals(bytes.subarray(position, position + length)))
    expect.unreachable(`Wrong bytes at ${position}`);
}

function positions(count, span) {
  const roll = random(`${count} in ${span}`);
  return Array.from({ length: count }, () => roll(span));
}

describe.each(Object.keys(SOURCES))('from %s', (source) => {
  test.each([
    [4000, 'at random', MiB],
    [8000, 'at random', MiB],
    [4000, 'ascending', 0],
    [4000, 'descending', 0],
    [4000, 'at random', Infinity],
  ])(
    '%i small reads at once, %s, under a cache of %d, fetch about their span',
    async (count, order, maxCacheSize) => {
      const [io, asked] = await SOURCES[source]({ maxCacheSize });
      const starts = positions(count, 10 * MiB);
      if (order !== 'at random') starts.sort((a, b) => (order === 'ascending' ? a - b : b - a));
      await Promise.all(starts.map((position) => expectRead(io, position)));
      expect(asked()).toBeLessThan(15 * MiB);
    },
  );

  test('long reads that overlap get each byte from one request, with no cache', async () => {
    const [io, asked] = await SOURCES[source]({ maxCacheSize: 0 });
    await Promise.all(positions(50, 200 * KiB).map((position) => expectRead(io, position, MiB)));
    expect(asked()).toBeLessThan(2 * MiB);
  });

  test('four workers that read in order still get growing ranges', async () => {
    const [io, asked] = await SOURCES[source]({ maxCacheSize: MiB });
    let next = 0;
    const work = async () => {
      while (next < 100) await expectRead(io, 8 * KiB * next++, 8 * KiB);
    };
    await Promise.all([1, 2, 3, 4].map(work));
    expect(asked()).toBeGreaterThan(MiB);
  });
});

test.each([
  [1, 1500],
  [4, 8000],
  [32, 1500],
])('%i workers that make %i random reads fetch at most 6 kB for each', async (workers, reads) => {
  const [io, asked] = await SOURCES['a URL']({ maxCacheSize: MiB });
  const starts = positions(reads, bytes.length).values();
  const work = async () => {
    for (const position of starts) await expectRead(io, position);
  };
  await Promise.all(Array.from({ length: workers }, work));
  expect(asked() / reads).toBeLessThan(6000);
});
