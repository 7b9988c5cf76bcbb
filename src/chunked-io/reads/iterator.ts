// The async iterator behind lines(), chunks(), slices() and the streams.
import type { CallQueue, Steps } from '../state/call-queue.js';
import type { Cursor } from '../state/cursor.js';

/** What an iterator hands out. `undefined` is the end. */
export interface Items<T> {
  /** The next item if it is ready with no work to speak of. It may be left out, or decline. */
  ready?(): T | undefined;
  next(): Steps<T | undefined>;
}

/**
 * An iterator whose steps are queued with the reader's other calls. It is written out by hand because
 * an async generator costs more for each step than reading a line does, and reports an end after it
 * has thrown. `prepare` checks the arguments at the first step, so bad ones reject.
 */
export class CursorIterator<T> implements AsyncIterableIterator<T> {
  readonly #queue: CallQueue;
  readonly #cursor: Cursor;
  readonly #prepare: () => Items<T>;
  #items: Items<T> | undefined;
  #waiting: Steps<IteratorResult<T>> | undefined;
  #done = false;
  /** The reader may recover from its source's failure, but an iterator that has met one stays failed. */
  #failure: { error: unknown } | undefined;

  constructor(cursor: Cursor, prepare: () => Items<T>) {
    this.#queue = cursor.queue;
    this.#cursor = cursor;
    this.#prepare = prepare;
  }

  next(): Promise<IteratorResult<T>> {
    if (this.#done) return Promise.resolve({ done: true, value: undefined });
    const value = this.#queue.idle ? this.#items?.ready?.() : undefined;
    if (value !== undefined) return Promise.resolve({ done: false, value });
    return this.#queue.run((this.#waiting = this.#step()));
  }

  *#step(): Steps<IteratorResult<T>> {
    if (this.#failure) throw this.#failure.error;
    try {
      const value = this.#done ? undefined : yield* (this.#items ??= this.#prepare()).next();
      if (value !== undefined) return { done: false, value };
    } catch (error) {
      if (this.#cursor.mayRecoverFrom(error)) [this.#failure, this.#items] = [{ error }, undefined];
      throw error;
    }
    this.#done = true;
    return { done: true, value: undefined };
  }

  /** Leaves the reader open. A step that is still waiting is given up, so its bytes are not lost. */
  return(): Promise<IteratorResult<T>> {
    const result = { done: true, value: undefined } as const;
    this.#done = true;
    if (this.#waiting) this.#queue.cancel(this.#waiting, result);
    return Promise.resolve(result);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
