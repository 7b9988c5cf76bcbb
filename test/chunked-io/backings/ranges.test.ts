import { readFileSync } from 'node:fs';
import { ChunkedIO, SizeMismatchError, TooLargeError, part } from 'chunked-io';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import {
  KiB,
  MiB,
  collect,
  expectBytes,
  failure,
  forever,
  noise,
  split,
  text,
  using,
} from '../../support/data.js';

const bytes = noise(6 * MiB);

function recorded(options) {
  const asked = [];
  const given = new Uint8Array(bytes.length);
  let askedAgain = false;
  async function* range(from, to) {
    asked.push([from, to]);
    askedAgain ||= given.subarray(from, to + 1).includes(1);
    for (const chunk of split(bytes.subarray(from, to + 1), [30_000])) {
      await new Promise(setImmediate);
      given.fill(1, from, (from += chunk.length));
      yield chunk;
    }
  }
  return {
    io: using(ChunkedIO.fromRanges({ size: bytes.length, range }, options)),
    asked,
    twice: () => askedAgain,
  };
}

test.each([true, false])(
  'reading in order takes a handful of growing ranges, with rewindable %s',
  async (rewindable) => {
    const { io, asked } = recorded({ rewindable });
    expectBytes(Buffer.concat(await collect(io)), bytes);
    expect(asked[0]).toEqual([0, 64 * KiB - 1]);
    expect(asked.length).toBeLessThanOrEqual(4);
  },
);

test('overlapping reads share what is in flight', async () => {
  const { io, asked } = recorded();
  const reads = await Promise.all([0, 10, 20].map((offset) => io.readAt(3 * MiB + offset, 100)));
  expectBytes(reads[2], bytes.subarray(3 * MiB + 20, 3 * MiB + 120));
  expect(asked).toHaveLength(1);
});

test('changing a chunk does not reach a read that shared its fetch', async () => {
  const io = using(ChunkedIO.fromRanges({ size: 6, range: (from, to) => [...'abcdef'.slice(from, to + 1)] }));
  const [, whole] = await Promise.all([io.readPartial().then((view) => view.fill('!')), io.readAt(0, 6)]);
  expect(`${whole}`).toBe('abcdef');
});

test('any reads at once are right, and no cached byte is asked for again, toFile included', async () => {
  const reads = fc.array(fc.tuple(fc.nat(600), fc.nat(40)), { minLength: 5, maxLength: 30, size: 'max' });
  const property = fc.asyncProperty(reads, fc.boolean(), async (reads, namedCache) => {
    const { io, twice } = recorded({ namedCache });
    await Promise.all(
      reads.map(async ([at, n]) =>
        expectBytes(
          await io.readAt(at * 10_007, n * 9973),
          bytes.subarray(at * 10_007, at * 10_007 + n * 9973),
        ),
      ),
    );
    expectBytes(readFileSync(await io.toFile()), bytes);
    expect(twice()).toBe(false);
    await io.close();
  });
  await fc.assert(property, { numRuns: 12, endOnFailure: true });
});

test('more readers than there are places take turns, and don’t oust each other', async () => {
  const { io, asked } = recorded();
  const share = bytes.length / 12;
  const read = async (from) =>
    from % MiB ? io.readAt(from, share) : (await part(io, from, from + share - 1)).read();
  expectBytes(
    Buffer.concat(await Promise.all(Array.from({ length: 12 }, (_, index) => read(index * share)))),
    bytes,
  );
  expect(asked.length).toBeLessThan(40);
});

test('thousands of small reads at once take one range each', async () => {
  const range = vi.fn((from, to) => split(Buffer.alloc(to - from + 1, from / 1e6), [16 * KiB]));
  const io = using(ChunkedIO.fromRanges({ size: 2e9, range }, { memoryLimit: Infinity }));
  const reads = await Promise.all(Array.from({ length: 2000 }, (_, index) => io.readAt(index * 1e6, 1)));
  expect([reads.every(([byte], index) => byte === index % 256), range.mock.calls.length]).toEqual([
    true,
    2000,
  ]);
});

test('at most eight ranges run at once, and close aborts them', async () => {
  const signals = [];
  const onClose = vi.fn();
  const io = ChunkedIO.fromRanges(
    { size: 2 ** 40, range: (_, __, signal) => (signals.push(signal), forever()) },
    { onClose },
  );
  const reads = Array.from({ length: 20 }, (_, index) => failure(io.readAt(index * 2 ** 30, 1)));
  await new Promise(setImmediate);
  await io.close();
  await Promise.all(reads);
  expect(signals.map((signal) => signal.aborted)).toEqual(Array(8).fill(true));
  expect(onClose).toHaveBeenCalledOnce();
});

test.each([
  ['too little', () => 'a'],
  ['the whole content', () => [...'abcdef']],
])('a range that gives %s is a SizeMismatchError', async (_, range) => {
  await expect(using(ChunkedIO.fromRanges({ size: 6, range })).readAt(2, 4)).rejects.toThrow(
    SizeMismatchError,
  );
});

test('a failure leaves the cached bytes readable, and maxSize is checked before any range', async () => {
  const boom = new Error('boom');
  const io = using(
    ChunkedIO.fromRanges({ size: 6, range: (from) => (from === 4 ? 'ef' : Promise.reject(boom)) }),
  );
  expect(await text(io.readAt(4, 9))).toBe('ef');
  await expect(io.read(1)).rejects.toBe(boom);
  expect(await text(io.readAt(4, 9))).toBe('ef');
  await expect(ChunkedIO.fromRanges({ size: 6, range: forever }, { maxSize: 5 }).read(1)).rejects.toThrow(
    TooLargeError,
  );
});
