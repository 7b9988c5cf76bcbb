// Reports to `onProgress`.
import type { Call } from './call.js';

/** Tells `onProgress` that a transfer starts, and returns the way to count its bytes. */
export function startProgress(
  { settings: { onProgress }, callbacks }: Call,
  total: number | undefined,
  transferred: number = 0,
): (count: number) => void {
  if (!onProgress) return () => {};
  callbacks.run(onProgress, { transferred, total });
  // A reader with no cache may fetch a byte twice.
  return (count) =>
    callbacks.run(onProgress, {
      transferred: (transferred = Math.min(transferred + count, total ?? Infinity)),
      total,
    });
}
