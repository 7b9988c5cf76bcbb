// Iterating over chunks: as they come, by size, or by time.
import { bound, duration, record } from '../../base/arguments.js';
import { Latch } from '../../base/waiting/latch.js';
import type { Steps } from '../state/call-queue.js';
import type { Cursor } from '../state/cursor.js';
import type { Items } from './iterator.js';

/** How {@link ChunkedIO.chunks} cuts the content. */
export interface ChunksOptions {
  /** Every chunk but the last has this many bytes. With neither option, chunks go out as they come. */
  size?: number | undefined;
  /** Bytes that have waited this many milliseconds go out, even if they are fewer than `size`. */
  maxWait?: number | undefined;
}

/** Chunks as they come. */
export function arrivingChunks(cursor: Cursor): Items<Buffer> {
  return {
    *next() {
      while (cursor.available === 0) if (!(yield* cursor.more())) return undefined;
      return cursor.takeView(cursor.available);
    },
  };
}

/** `maxWait` is the caller's own time, so it runs on the global timers, which their tests may fake. */
function timedChunks(cursor: Cursor, size: number, maxWait: number): Items<Buffer> {
  // What a full chunk leaves over came with the last arrival, and has been waiting since.
  let lastArrival: number | undefined;

  function* gather(since: number): Steps<void> {
    let due = false;
    const waiting = new Latch();
    const expire = (): void => {
      due = true;
      waiting.wake();
    };
    const timer = globalThis.setTimeout(expire, Math.max(0, since + maxWait - globalThis.performance.now()));
    try {
      while (!due && cursor.available < size) {
        const filling = cursor.fill(1);
        if (!filling) return;
        // A failure sends out what is waiting. The next step meets it again, and rejects.
        yield waiting.unlessWoken(filling.catch(expire));
        lastArrival = globalThis.performance.now();
        due ||= lastArrival - since >= maxWait;
      }
    } finally {
      globalThis.clearTimeout(timer);
    }
  }

  return {
    *next() {
      if (cursor.available === 0) {
        if ((yield* cursor.need(1)) === 0) return undefined;
        lastArrival = globalThis.performance.now();
      }
      if (cursor.available < size) yield* gather(lastArrival ?? globalThis.performance.now());
      return cursor.take(Math.min(size, cursor.available));
    },
  };
}

export function sizedChunks(cursor: Cursor, options: ChunksOptions): Items<Buffer> {
  const size = bound('size', record('options', options).size, Infinity, 1);
  const maxWait = duration('maxWait', options.maxWait, Infinity);
  if (maxWait !== Infinity) return timedChunks(cursor, size, maxWait);
  if (size === Infinity) return arrivingChunks(cursor);
  return {
    ready: () => (cursor.available >= size ? cursor.take(size) : undefined),
    *next() {
      const count = yield* cursor.need(size);
      return count === 0 ? undefined : cursor.take(count);
    },
  };
}
