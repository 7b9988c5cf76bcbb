// toReadable() and toWebStream(): the rest of a reader as a stream.
import { Readable } from 'node:stream';
import { ignore } from '../../base/waiting/abort.js';
import { optional, record } from '../../base/arguments.js';
import type { Cursor } from '../state/cursor.js';
import type { ParentLifetime } from '../state/lifetime.js';
import { arrivingChunks } from './chunk-iteration.js';
import { CursorIterator } from './iterator.js';

/** Who owns the reader once it has become a stream. */
export interface StreamOptions {
  /**
   * By default the stream does: nothing more is cached, and its end, error or cancellation closes the
   * reader. With `false` the reader keeps caching and stays open, to sniff and then rewind.
   */
  autoClose?: boolean | undefined;
}

export interface StreamSource {
  /** The next chunk, or `null` at the end. An owned reader is closed before an end or error is told. */
  next(): Promise<Buffer | null>;
  stop(): Promise<void>;
  /** The reader's lifetime, for a reader of these chunks. The closing that `stop()` causes is not passed on. */
  readonly lifetime: ParentLifetime;
}

/** `onInterrupt` is called at once if anything but this source closes the reader or an ancestor, even while nothing is being read. */
export function streamSourceOf(
  cursor: Cursor,
  options: StreamOptions,
  onInterrupt?: (reason: unknown) => void,
): StreamSource {
  const owns = optional('autoClose', record('options', options).autoClose, 'boolean') ?? true;
  const chunks = new CursorIterator(cursor, () => arrivingChunks(cursor));

  // Calls made earlier, such as a rewind that was not awaited, still have their cache.
  if (owns) cursor.queue.run(once(() => cursor.forgoRewinding())).catch(ignore);
  const { lifetime } = cursor;
  const unwatch =
    onInterrupt &&
    lifetime.watch((reason) => {
      // The reader is still open if it was an ancestor that closed.
      if (owns) lifetime.close(reason).catch(ignore);
      onInterrupt(reason);
    });
  let stopped = false;
  const stop = async (): Promise<void> => {
    stopped = true;
    unwatch?.();
    await chunks.return();
    if (owns) await lifetime.close();
  };
  return {
    stop,
    lifetime: {
      watch: (watcher) => lifetime.watch((reason) => stopped || watcher(reason)),
      hold: () => lifetime.hold(),
    },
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

// eslint-disable-next-line require-yield -- a queued call that has nothing to wait for
function* once(action: () => void): Generator<never, void, void> {
  action();
}

const asError = (error: unknown): Error => (error as Error | undefined) || new Error('The source failed');

export function toReadable(cursor: Cursor, options: StreamOptions): Readable {
  let state: 'unread' | 'reading' | 'paused' | 'interrupted' = 'unread';
  const source = streamSourceOf(cursor, options, (reason) => {
    // Whoever takes the stream later hears of it at the first read.
    if (state === 'unread' && stream.listenerCount('error') === 0) return;
    // Closing the reader of a stream that was abandoned must not crash the process.
    if (state === 'paused') stream.on('error', ignore);
    state = 'interrupted';
    stream.destroy(asError(reason));
  });
  const stream: Readable = new Readable({
    // With nothing read ahead, `pos` stays just after what was consumed, and an error drops no byte.
    highWaterMark: 0,
    read() {
      state = 'reading';
      // A stalled pipeline is pending, as a read is, and may be reachable only through the signal that is to abort it.
      if (this.listenerCount('data') > 0) cursor.lifetime.pin();
      source.next().then(
        (chunk) => {
          if (this.destroyed) return;
          state = 'paused';
          this.push(chunk);
        },
        (error: unknown) => this.destroy(asError(error)),
      );
    },
    destroy(error, callback) {
      if (state === 'interrupted') return callback(error);
      source.stop().then(
        () => callback(error),
        (failure: unknown) => callback(error ?? (failure as Error)),
      );
    },
  });
  return stream;
}

export function toWebStream(cursor: Cursor, options: StreamOptions): ReadableStream<Uint8Array> {
  let fail: (reason: unknown) => void = ignore;
  let over = false;
  const source = streamSourceOf(cursor, options, (reason) => {
    over = true;
    fail(reason);
  });
  return new ReadableStream({
    type: 'bytes',
    start(controller) {
      fail = (reason) => controller.error(reason);
    },
    async pull(controller) {
      const chunk = await source.next();
      if (over) return;
      // Enqueuing detaches a view's whole buffer, which others may share, so it gets a copy.
      if (chunk) return controller.enqueue(new Uint8Array(chunk));
      controller.close();
      (controller.byobRequest as { respond(count: number): void } | undefined)?.respond(0);
    },
    cancel() {
      over = true;
      return source.stop();
    },
  });
}
