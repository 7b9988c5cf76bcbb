// The clock that backoffs and the deadline run on. It is an object of its own so that tests can speed it up.
import { performance } from 'node:perf_hooks';
import { sleep } from './waiting/abort.js';
import { clearTimeout, setTimeout } from './waiting/timers.js';

/** Runs `action` later. Returns the way to cancel that. */
function after(milliseconds: number, action: () => void): () => void {
  const timer = setTimeout(action, milliseconds);
  return () => clearTimeout(timer);
}

export const clock = { now: (): number => performance.now(), sleep, after };
