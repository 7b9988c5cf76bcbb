// Counts the tries of one range or part, and works out the wait before the next.
import { clock } from '../base/clock.js';
import type { HttpSettings } from '../http/settings.js';
import type { Patience, TriesLeft } from './terms.js';

const FIRST_DELAY = 100;
const MAX_BACKOFF = 10_000;
/** How long a transfer that is under way keeps trying to reconnect, unless `retries` is set. */
const OUTAGE = 30_000;

/** However high `retries` is, a file that has really changed must be told from a load balancer in the end. */
const MAX_RECHECKS = 8;

const byCount = (left: number): 'none' | 'last' | 'more' => (left < 1 ? 'none' : left < 2 ? 'last' : 'more');

type TriesSettings = Pick<HttpSettings, 'retries' | 'patient' | 'retryFor'>;

export class Tries {
  readonly #settings: TriesSettings;
  #failures = 0;
  #rechecks = 0;
  /** The failures that were charged to a length of time and not to `retries`, and when the first of them came. */
  #timed: { failures: number; since: number } | undefined;
  #furthest = 0;
  /** Drawn in advance, so that it is known beforehand whether a wait will use up the time. */
  #jitter = Math.random();

  constructor(settings: TriesSettings) {
    this.#settings = settings;
  }

  get left(): TriesLeft {
    const { retries, patient, retryFor } = this.#settings;
    return {
      retries: byCount(retries - this.#failures + (this.#timed?.failures ?? 0)),
      rechecks: byCount(Math.min(retries, MAX_RECHECKS) - this.#rechecks),
      ...(retryFor !== undefined && { retryFor: this.#byTime(retryFor) }),
      ...(patient && { outage: this.#byTime(OUTAGE) }),
    };
  }

  #timeLeft(window: number): number {
    return this.#timed ? Math.ceil(this.#timed.since + window - clock.now()) : window;
  }

  #byTime(window: number): 'none' | 'last' | 'more' {
    const time = this.#timeLeft(window);
    if (time > 0) return this.#backoff() >= time ? 'last' : 'more';
    // Timeouts can use up the time in one try, and must still get their usual number.
    return byCount(this.#settings.retries - this.#failures);
  }

  #backoff(): number {
    return Math.round(Math.min(MAX_BACKOFF, FIRST_DELAY * 2 ** this.#failures) * (1 + this.#jitter / 2));
  }

  /** Counts a failure. `asked` is the server's `Retry-After`. */
  spend(patience: Patience, asked: number | undefined): { attempt: number; delay: number } {
    if (patience === 'rechecks') return { attempt: ++this.#rechecks, delay: 0 };
    let delay = this.#backoff();
    if (patience !== 'retries') {
      (this.#timed ??= { failures: 0, since: clock.now() }).failures++;
      const time = this.#timeLeft(patience === 'outage' ? OUTAGE : (this.#settings.retryFor as number));
      if (time > 0) delay = Math.min(delay, time);
    }
    this.#jitter = Math.random();
    // Where only time bounds the tries, a `Retry-After` of 0 must not make them a busy loop.
    const least = patience === 'retryFor' && this.#failures >= this.#settings.retries ? delay : 0;
    return { attempt: ++this.#failures, delay: Math.max(asked ?? delay, least) };
  }

  /** So many milliseconds since the last failure went by in line for a connection, and don't count. */
  excuse(timeInLine: number): void {
    if (this.#timed) this.#timed.since += timeInLine;
  }

  /** A transfer that can resume has got this far. Passing its furthest byte resets the count. */
  reached(position: number): void {
    if (position <= this.#furthest) return;
    this.#furthest = position;
    this.#failures = this.#rechecks = 0;
    this.#timed = undefined;
  }

  /** A download starts over, so its furthest byte no longer counts. */
  startOver(): void {
    this.#furthest = this.#rechecks = 0;
    this.#failures -= this.#timed?.failures ?? 0;
    this.#timed = undefined;
  }
}
