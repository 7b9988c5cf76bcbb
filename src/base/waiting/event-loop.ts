// Lets timers and I/O run during work that never has to wait, such as reading from memory.
import { performance } from 'node:perf_hooks';
import { setImmediate } from './timers.js';

/** Work may go on for this many milliseconds without a turn of the event loop. A turn costs a few microseconds. */
const TIME_SLICE = 4;

interface Slice {
  readonly since: number;
  readonly waiting: (() => void)[];
}

/** Set from the first call in a turn of the event loop until the next turn. All our loops share it. */
let slice: Slice | undefined;

function end(ended: Slice): void {
  if (slice === ended) slice = undefined;
  for (const resume of ended.waiting.splice(0)) resume();
}

/**
 * Returns a promise to await if the event loop has not turned for a while, and otherwise nothing.
 * It reads the clock, so call it once for each block of bytes, and not for each line.
 */
export function turnIfDue(): Promise<void> | undefined {
  const now = performance.now();
  if (!slice) setImmediate(end, (slice = { since: now, waiting: [] }));
  const current = slice;
  if (now - current.since < TIME_SLICE) return undefined;
  // Each waiter has a promise and a timer of its own, as workerd drops those of a request that has ended.
  return new Promise((resolve) => {
    current.waiting.push(resolve);
    setImmediate(end, current);
  });
}
