import { Readable } from 'node:stream';
import { ignore } from './abort.js';
import { optional, record } from './arguments.js';
import { arrivingChunks } from './chunk-items.js';
import type { Cursor } from './cursor.js';
import { CursorIterator } from './iterator.js';

/** Who owns the reader once it has become a stream. */
export interface StreamOptions {
  /**
   * By default the stream does: nothing more is cached, and its end, error or cancellation closes the
   * reader. With `false` the reader keeps caching and stays open, to sniff and then rewind.
   */
  autoClose?: boolean | undefined;
}

interface Outlet {
  /** The next chunk, or `null` at the end. An owned reader is closed before an end or error is told. */
  next(): Promise<Buffer | null>;
  stop(): Promise<void>;
}

function outletOf(cursor: Cursor, options: StreamOptions): Outlet {
  const owns = optional('autoClose', record('options', options).autoClose, 'boolean') ?? true;
  const chunks = new CursorIterator(cursor.turns, () => arrivingChunks(cursor, true));

  // Calls made earlier, such as a rewind that was not awaited, still have their cache.
  if (owns) cursor.turns.run(once(() => cursor.forgoRewinding())).catch(ignore);
  const stop = async (): Promise<void> => {
    await chunks.return();
    if (owns) await cursor.lifetime.close();
  };
  return {
    stop,
    next: () =>
      chunks.next().then(
        (result) => (result.done ? stop().then(() => null) : result.value),
        async (error: unknown) => {
          await stop().catch(ignore);
          throw error;
        },
      ),
  };
}

// eslint-disable-next-line require-yield -- a turn that has nothing to wait for
function* once(action: () => void): Generator<never, void, void> {
  action();
}

export function toReadable(cursor: Cursor, options: StreamOptions): Readable {
  const outlet = outletOf(cursor, options);
  return new Readable({
    // With nothing read ahead, `pos` stays just after what was consumed, and an error drops no byte.
    highWaterMark: 0,
    read() {
      outlet.next().then(
        (chunk) => this.destroyed || this.push(chunk),
        (error: unknown) => this.destroy((error as Error | undefined) ?? new Error('The source failed')),
      );
    },
    destroy(error, callback) {
      outlet.stop().then(
        () => callback(error),
        (failure: unknown) => callback(error ?? (failure as Error)),
      );
    },
  });
}

export function toWebStream(cursor: Cursor, options: StreamOptions): ReadableStream<Uint8Array> {
  const outlet = outletOf(cursor, options);
  let cancelled = false;
  return new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      const chunk = await outlet.next();
      if (cancelled) return;
      // Enqueuing detaches a view's whole buffer, which others may share, so it gets a copy.
      if (chunk) return controller.enqueue(new Uint8Array(chunk));
      controller.close();
      (controller.byobRequest as { respond(count: number): void } | undefined)?.respond(0);
    },
    cancel() {
      cancelled = true;
      return outlet.stop();
    },
  });
}
