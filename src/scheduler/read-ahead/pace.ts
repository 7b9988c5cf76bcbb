// Judges whether the connection that a reader waits for is far slower than its others.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from '../../base/waiting/timers.js';

/** A connection is judged after the reader has waited for it for this many milliseconds, which outlasts a hiccup. */
const PATIENCE = 1000;
/** It is slow if what is left of its range would take this many times as long as a whole one took on another. */
const SLOWNESS = 3;

/** Only time spent waiting counts, so a reader that pauses does not make its connection look slow. */
export class Pace {
  readonly #onMeasured: () => void;
  /** The milliseconds that the latest complete prefetch took. */
  #rangeTime: number | undefined;
  /** Each takeover since then doubles the patience, as it may be the whole link that has slowed. */
  #takeovers = 0;
  /** Bytes per millisecond in the last period, once there has been one. */
  #rate: number | undefined;
  #waited = 0;
  #bytes = 0;
  #since = 0;
  #timer: NodeJS.Timeout | undefined;

  /** `onMeasured` is called after each period of waiting, even if no byte comes. */
  constructor(onMeasured: () => void) {
    this.#onMeasured = onMeasured;
  }

  get #period(): number {
    return Math.max(PATIENCE, this.#rangeTime ?? 0) * 2 ** this.#takeovers;
  }

  /** Whether the reader has waited for a whole period in all. */
  get keptWaiting(): boolean {
    return this.#rate !== undefined;
  }

  /** Whether `left` bytes would come far sooner by a new request. While the first prefetches run, nothing shows that. */
  isSlow(left: number, prefetching: boolean): boolean {
    const fresh = this.#rangeTime ?? (prefetching ? Infinity : PATIENCE);
    return left > 0 && left / (this.#rate ?? Infinity) > SLOWNESS * fresh;
  }

  rangeTook(milliseconds: number): void {
    this.#rangeTime = milliseconds;
    this.#takeovers = 0;
  }

  tookOver(): void {
    this.#takeovers++;
  }

  startWaiting(): void {
    if (this.#waited >= this.#period) {
      this.#rate = this.#bytes / this.#waited;
      this.#waited = this.#bytes = 0;
      this.#onMeasured();
    }
    this.#since = performance.now();
    const measure = (): void => (this.stopWaiting(0), this.startWaiting());
    this.#timer = setTimeout(measure, Math.ceil(this.#period - this.#waited)).unref();
  }

  stopWaiting(bytes: number): void {
    clearTimeout(this.#timer);
    this.#waited += performance.now() - this.#since;
    this.#bytes += bytes;
  }
}
