// Node's own timers. The global ones may be a test runner's fakes, or jsdom's, under which a transfer would hang.
import timers from 'node:timers';

export const setTimeout = timers.setTimeout;
export const clearTimeout = timers.clearTimeout;
export const setInterval = timers.setInterval;
export const clearInterval = timers.clearInterval;
export const setImmediate = timers.setImmediate;
export const clearImmediate = timers.clearImmediate;

/** Runs `action` once the current code has finished, as `queueMicrotask` does where that is not faked. */
export function soon(action: () => unknown): void {
  void Promise.resolve().then(action);
}

/** undici waits on the global `setImmediate` before it uses a connection again. */
export const globalTimersAreReal = (): boolean => globalThis.setImmediate === setImmediate;

/** Waits for `work`, but for no longer than so many milliseconds. It goes on after that, unawaited. */
export function waitAtMost(milliseconds: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, milliseconds);
    void work.then(() => resolve(), reject).finally(() => clearTimeout(timer));
  });
}
