// What a range's requests and the code that waits for the range tell each other.
import { clock } from '../clock.js';
import { ignore } from './abort.js';

export class RequestStatus {
  /** The clock's time at which the request that still has no head was made. Each hop of a redirect starts anew. */
  askedAt: number | undefined;
  /** Another running reply of the call will bring its bytes too, so it may be cut for any call that waits. */
  covered = false;
  /** It is fetched ahead of a reader. Until it is needed, it gets only what other bytes leave of a rate. */
  prefetch = false;
  #queuedAt: number | undefined;
  #timeInLine = 0;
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

  /** Its request is waiting its turn for a connection. */
  get queued(): boolean {
    return this.#queuedAt !== undefined;
  }

  joinLine(): void {
    this.#queuedAt = clock.now();
  }

  /** A wait that ends in a failure may have been for a connection that could not be made, and so was no wait in line. */
  leaveLine(outcome: 'served' | 'failed'): void {
    if (outcome === 'served') this.#timeInLine += clock.now() - (this.#queuedAt ?? clock.now());
    this.#queuedAt = undefined;
  }

  /** The milliseconds that its requests have waited in line since this was last called. */
  takeTimeInLine(): number {
    const time = this.#timeInLine;
    this.#timeInLine = 0;
    return time;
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
