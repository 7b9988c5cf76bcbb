// The timer behind `connectTimeout` and `readTimeout`.
import { clearTimeout, setImmediate, setTimeout } from '../../base/waiting/timers.js';

/** A timer for "no sign of life for so long", which is cheap to start and stop for every chunk. */
export class Watchdog {
  #limit = Infinity;
  readonly #onExpiry: () => void;
  #timer: NodeJS.Timeout | undefined;
  #running = false;
  #round = 0;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  /** Starts counting from zero, up to `limit` milliseconds. */
  start(limit: number): void {
    if (limit !== this.#limit) this.dispose();
    this.#limit = limit;
    if (limit === Infinity) return;
    this.#running = true;
    this.#round++;
    if (this.#timer) this.#timer.refresh().ref();
    else this.#timer = setTimeout(() => this.#expire(), this.#limit);
  }

  #expire(): void {
    const round = this.#round;
    // If the caller blocked the event loop, the server's bytes are waiting, and get their turn first.
    setImmediate(() => this.#running && this.#round === round && this.#onExpiry());
  }

  stop(): void {
    this.#running = false;
    this.#timer?.unref();
  }

  dispose(): void {
    this.stop();
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
