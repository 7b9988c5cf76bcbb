// Buffers grow only for a transfer that is fast, and within one budget.
import { performance } from 'node:perf_hooks';
import { afterEach, expect, test, vi } from 'vitest';
import { BufferSize } from '../../../src/base/chunks/buffer-size.js';
import { KiB, MiB } from '../../support/data.js';

afterEach(() => vi.restoreAllMocks());

/** The sizes in KiB of `count` transfers that run side by side, after each stretch of so many MiB at so many MiB/s. */
function sizesAfter(count, ...stretches) {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const sizes = Array.from({ length: count }, () => new BufferSize());
  for (const [length, speed] of stretches) {
    for (let moved = 0; moved < length; moved += 0.5) {
      now += 500 / speed;
      for (const size of sizes) size.count(MiB / 2);
    }
  }
  return [...new Set(sizes.map(({ bytes }) => bytes / KiB))];
}

test.each([
  ['a fast transfer', 1, [[10, 500]], 512],
  ['a quick look at a file', 1, [[2, 500]], 64],
  ['a slow transfer', 1, [[10, 1]], 64],
  [
    'one that has slowed down',
    1,
    [
      [10, 500],
      [3, 1],
    ],
    64,
  ],
  ['eight fast ones', 8, [[10, 100]], 512],
  ['fifty fast ones', 50, [[10, 100]], 128],
  ['three hundred fast ones', 300, [[10, 100]], 64],
])('%s', (_, count, stretches, size) => expect(sizesAfter(count, ...stretches)).toEqual([size]));
