// What a range's requests and the code that waits for the range tell each other.
import { ignore } from './abort.js';

export class RequestStatus {
  /** The clock's time at which the request that still has no head was made. Each hop of a redirect starts anew. */
  askedAt: number | undefined;
  /** That request is waiting its turn for a connection. */
  queued = false;
  /** Unset once the range is needed. */
  #waitingForNeed: Set<() => void> | undefined;

  /** A range is `speculative` while its bytes can be had another way, or nobody waits for them yet. */
  constructor(kind: 'needed' | 'speculative') {
    if (kind === 'speculative') this.#waitingForNeed = new Set();
  }

  /** Only for a range that is needed is any reply given up. */
  get needed(): boolean {
    return this.#waitingForNeed === undefined;
  }

  /** Someone now waits for the range, and has no other way to its bytes. */
  markNeeded(): void {
    const listeners = this.#waitingForNeed;
    this.#waitingForNeed = undefined;
    listeners?.forEach((listener) => listener());
  }

  /** Calls `listener` once the range is needed, at once if it is. Returns the way to unsubscribe. */
  whenNeeded(listener: () => void): () => void {
    const listeners = this.#waitingForNeed?.add(listener);
    if (listeners) return () => void listeners.delete(listener);
    listener();
    return ignore;
  }
}
