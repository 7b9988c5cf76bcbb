// The reads that wait for a slot: a reader keeps only so many ranges open at once.
import { clearInterval, setImmediate, setInterval } from '../base/waiting/timers.js';

export class SlotQueue {
  readonly #freeSlots: () => number;
  readonly #pollInterval: number;
  /** In order of arrival. */
  readonly #waiting = new Set<() => void>();
  #timer: NodeJS.Timeout | undefined;
  #admitting = false;
  #lastSize = 0;

  /** A slot also becomes free by lying idle, so `freeSlots` is polled while any read waits. */
  constructor(freeSlots: () => number, pollInterval: number) {
    this.#freeSlots = freeSlots;
    this.#pollInterval = pollInterval;
  }

  get empty(): boolean {
    return this.#waiting.size === 0;
  }

  /** Resolves when a slot may be free. The caller must check. */
  wait(): Promise<void> {
    this.#timer ??= setInterval(() => this.admit(), this.#pollInterval);
    return new Promise((resolve) => this.#waiting.add(resolve));
  }

  admitSoon(): void {
    if (this.#admitting || this.empty) return;
    this.#admitting = true;
    setImmediate(() => {
      this.#admitting = false;
      this.admit();
    });
  }

  /** Wakes as many as there are slots, so that a long queue costs linear time. */
  admit(slots: number = this.#freeSlots()): void {
    // A woken read that finds its bytes cached takes no slot, so another round follows at once.
    // If the last round left the queue as long as it was, the next waits for the timer.
    if (slots > 0 && this.#waiting.size !== this.#lastSize) this.admitSoon();
    this.#lastSize = this.#waiting.size;
    for (const wake of this.#waiting) {
      if (slots-- <= 0) return;
      this.#waiting.delete(wake);
      wake();
    }
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
