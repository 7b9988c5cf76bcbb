// The one deadline. A slow answer looks just like a blocked one, so a reply that works is given up for an
// unanswered request only after this long. A request that is made to get round an error has no longer either.
import { clock } from '../clock.js';

const DEADLINE = 10_000;
/** The wait for a request whose bytes the reply could not bring anyway. */
export const SHORT_DEADLINE = 1500;
/** Reading on further than this many bytes would mostly fill the cache. */
const MAX_READ_ON = 512 * 2 ** 20;
/** How often a wait is looked at. */
export const TICK = 50;

/** It leaves a request that was blocked half of its own timeouts. */
export function deadlineOf(timeouts: { readTimeout: number; connectTimeout: number }): number {
  return Math.min(DEADLINE, timeouts.readTimeout / 2, timeouts.connectTimeout / 2);
}

/** Whether a reply can be read on to bytes that lie `distance` ahead of it, or behind it if that is negative. */
export const isWithinReach = (distance: number): boolean => distance >= 0 && distance <= MAX_READ_ON;

/** How long a reader's range must be unanswered before another of its replies makes way. */
export function deadlineAt(distance: number, deadline: number): number {
  return isWithinReach(distance) ? deadline : Math.min(SHORT_DEADLINE, deadline);
}

/**
 * Tells `onTick` how many milliseconds have passed, until the result is called. Time in which the event loop was
 * blocked hardly counts, since no request could go out then, and no answer could be seen.
 */
export function countWait(onTick: (elapsed: number) => void): () => void {
  let last = clock.now();
  let cancel = clock.after(TICK, tick);
  function tick(): void {
    const now = clock.now();
    const elapsed = Math.min(now - last, 2 * TICK);
    last = now;
    cancel = clock.after(TICK, tick);
    onTick(elapsed);
  }
  return () => cancel();
}
