// Lets timers and I/O run during work that never has to wait, such as reading from memory.
import { performance } from 'node:perf_hooks';
import { setImmediate } from './timers.js';

/** Work may go on for this many milliseconds without a turn of the event loop. A turn costs a few microseconds. */
const TIME_SLICE = 4;

/** Set from the first call in a turn of the event loop until the next turn. All our loops share it. */
let slice: { readonly since: number; readonly nextTurn: Promise<void> } | undefined;

/**
 * Returns a promise to await if the event loop has not turned for a while, and otherwise nothing.
 * It reads the clock, so call it once for each block of bytes, and not for each line.
 */
export function turnIfDue(): Promise<void> | undefined {
  const now = performance.now();
  slice ??= {
    since: now,
    nextTurn: new Promise((resolve) => setImmediate(() => resolve((slice = undefined)))),
  };
  return now - slice.since >= TIME_SLICE ? slice.nextTurn : undefined;
}
