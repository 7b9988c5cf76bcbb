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

/**
 * undici waits on the global `setImmediate` before it uses a connection again, which a fake one may never allow.
 * A tracer's wrapper is told from a fake by the real timer that it gives.
 */
export function globalTimersAreReal(): boolean {
  if (globalThis.setImmediate === setImmediate) return true;
  const [real, given] = [setImmediate(() => {}), globalThis.setImmediate?.(() => {})];
  clearImmediate(real);
  globalThis.clearImmediate?.(given);
  return given instanceof real.constructor;
}

/** Waits for `work`, but for no longer than so many milliseconds. It goes on after that, unawaited. */
export function waitAtMost(milliseconds: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, milliseconds);
    void work.then(() => resolve(), reject).finally(() => clearTimeout(timer));
  });
}
