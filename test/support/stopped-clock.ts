import { setImmediate as turn } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { clock } from './data.js';

/** Stops the library's clock for this test. It then moves only by `advance`, however busy the machine is. */
export function stopClock() {
  const usual = { ...clock };
  const timers = new Set();
  let now = usual.now();
  clock.now = () => now;
  clock.after = (milliseconds, action) => {
    const timer = { at: now + milliseconds, action };
    timers.add(timer);
    return () => void timers.delete(timer);
  };
  onTestFinished(() => {
    // The clock never goes back.
    globalThis.skipTime(Math.max(0, now - usual.now()));
    Object.assign(clock, usual);
  });

  async function advance(milliseconds) {
    const until = now + milliseconds;
    for (;;) {
      await turn();
      const [next] = [...timers].filter(({ at }) => at <= until).sort((a, b) => a.at - b.at);
      now = next?.at ?? until;
      if (!next) return;
      timers.delete(next);
      next.action();
    }
  }
  return { advance, pendingTimers: () => timers.size };
}
