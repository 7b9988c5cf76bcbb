// Measures how fast bytes come while a reader waits for them.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from '../../base/timers.js';

/** Only time spent waiting counts, so a reader that pauses does not make its connection look slow. */
export class Pace {
  readonly #period: () => number;
  readonly #onMeasured: (bytesPerMillisecond: number) => void;
  #waited = 0;
  #bytes = 0;
  #since = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `onMeasured` is called after every `period()` milliseconds of waiting, even if no byte comes. */
  constructor(period: () => number, onMeasured: (bytesPerMillisecond: number) => void) {
    this.#period = period;
    this.#onMeasured = onMeasured;
  }

  startWaiting(): void {
    if (this.#waited >= this.#period()) {
      const rate = this.#bytes / this.#waited;
      this.#waited = this.#bytes = 0;
      this.#onMeasured(rate);
    }
    this.#since = performance.now();
    const measure = (): void => (this.stopWaiting(0), this.startWaiting());
    this.#timer = setTimeout(measure, Math.ceil(this.#period() - this.#waited)).unref();
  }

  stopWaiting(bytes: number): void {
    clearTimeout(this.#timer);
    this.#waited += performance.now() - this.#since;
    this.#bytes += bytes;
  }
}
