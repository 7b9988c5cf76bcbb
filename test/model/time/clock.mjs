// The timers and the time of the model's server and callers, and of a library that is built for the model.
// They are Node's own, until `useClock` replaces them.
import timers from 'node:timers';

let clock = { ...timers, now: () => globalThis.performance.now() };

export const useClock = (other) => void (clock = other);

export const now = () => clock.now();
export const setTimeout = (...args) => clock.setTimeout(...args);
export const setInterval = (...args) => clock.setInterval(...args);
export const clearTimeout = (timer) => clock.clearTimeout(timer);
export const clearInterval = clearTimeout;
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// With these two, this module stands in for `node:perf_hooks` and `node:timers`.
export const performance = { now };
export default { ...timers, setTimeout, setInterval, clearTimeout, clearInterval };
