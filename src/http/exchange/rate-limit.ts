// `maxBytesPerSecond`: a token bucket that calls share fairly, and one call's way through its own and its client's.
import { performance } from 'node:perf_hooks';
import { ignore, sleep, type AbortScope } from '../../base/waiting/abort.js';
import { wrongType, wrongValue } from '../../base/arguments.js';
import type { RequestStatus } from '../../base/waiting/request-status.js';
import { clearTimeout, setTimeout } from '../../base/waiting/timers.js';

/** The seconds' worth of bytes that may be saved up. It makes up for late timers, and stays under a quarter. */
const BURST = 0.2;
/** The seconds' worth that later bytes make up for at most, of those that came unread and could not be held back. */
const MAX_DEBT = 0.5;
/** Bytes pass in slices of at most this many seconds' worth, so that a slow rate is smooth. */
const SLICE = 0.02;

/** One call's standing with one limit: where, in that limit's count of bytes, its next turn starts. */
interface Share {
  nextTurn: number;
}

interface Waiter {
  readonly turn: number;
  readonly bytes: number;
  pass(): void;
}

/** Start-time fair queuing: the call that has had the fewest bytes goes next, however many connections it has. */
export class RateLimit {
  readonly slice: number;
  readonly #perMillisecond: number;
  readonly #capacity: number;
  #tokens: number;
  #filledAt = performance.now();
  #turn = 0;
  /** The next one to pass is the last. */
  readonly #waiters: Waiter[] = [];
  #timer: NodeJS.Timeout | undefined;

  static of(bytesPerSecond: number): RateLimit | undefined {
    return bytesPerSecond === Infinity ? undefined : new RateLimit(bytesPerSecond);
  }

  private constructor(bytesPerSecond: number) {
    this.slice = Math.ceil(bytesPerSecond * SLICE);
    this.#perMillisecond = bytesPerSecond / 1000;
    this.#tokens = this.#capacity = Math.max(1, bytesPerSecond * BURST);
  }

  /** Resolves when `bytes`, a slice at most, may pass. */
  take(share: Share, bytes: number, scope: AbortScope): Promise<void> {
    return new Promise((resolve, reject) => {
      scope.throwIfAborted();
      let unsubscribe = ignore;
      const turn = Math.max(share.nextTurn, this.#turn);
      share.nextTurn = turn + bytes;
      const waiter = { turn, bytes, pass: () => (unsubscribe(), resolve()) };
      this.#waiters.splice(this.#placeOf(turn), 0, waiter);
      unsubscribe = scope.onAbort((reason) => {
        this.#waiters.splice(this.#waiters.indexOf(waiter, this.#placeOf(turn)), 1);
        reject(reason);
        this.#serve();
      });
      this.#serve();
    });
  }

  /** Counts bytes that could not wait. Later ones make up for them. */
  charge(bytes: number): void {
    this.#refill();
    this.#tokens = Math.max(this.#tokens - bytes, -MAX_DEBT * 1000 * this.#perMillisecond);
  }

  /** Whether more is allowed than is being used. */
  get hasSurplus(): boolean {
    this.#refill();
    return this.#waiters.length === 0 && this.#tokens >= this.#capacity / 2;
  }

  /** The index of the first waiter whose turn is no later. */
  #placeOf(turn: number): number {
    let [low, high] = [0, this.#waiters.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#waiters[middle] as Waiter).turn > turn) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #refill(): void {
    const now = performance.now();
    this.#tokens = Math.min(this.#capacity, this.#tokens + (now - this.#filledAt) * this.#perMillisecond);
    this.#filledAt = now;
  }

  #serve(): void {
    clearTimeout(this.#timer);
    this.#refill();
    for (let waiter; (waiter = this.#waiters.at(-1)); this.#waiters.pop()) {
      const wait = (waiter.bytes - this.#tokens) / this.#perMillisecond;
      if (wait > 0) return void (this.#timer = setTimeout(() => this.#serve(), Math.ceil(wait)));
      this.#tokens -= waiter.bytes;
      this.#turn = waiter.turn;
      waiter.pass();
    }
  }
}

/** Checks the option, and gives `Infinity` where it sets no limit. */
export function checkedRate(bytesPerSecond: unknown = Infinity): number {
  if (typeof bytesPerSecond === 'number' && bytesPerSecond >= 1) return bytesPerSecond;
  const fault = typeof bytesPerSecond === 'number' ? wrongValue : wrongType;
  throw fault('maxBytesPerSecond', 'a number of at least 1', bytesPerSecond);
}

/** All the limits that one call's bodies must pass, in both directions. */
export class Throttle {
  /** The most bytes to ask for at once. */
  readonly slice: number;
  readonly #shares: readonly (Share & { limit: RateLimit })[];

  private constructor(limits: RateLimit[]) {
    this.slice = Math.min(...limits.map(({ slice }) => slice));
    this.#shares = limits.map((limit) => ({ limit, nextTurn: 0 }));
  }

  static of(...limits: (RateLimit | undefined)[]): Throttle | undefined {
    const set = limits.filter((limit) => limit !== undefined);
    return set.length > 0 ? new Throttle(set) : undefined;
  }

  /** A prefetch that nobody waits for yet takes only what other bytes leave. */
  async pass(bytes: number, scope: AbortScope, status?: RequestStatus): Promise<void> {
    while (status?.prefetch && !status.needed && !this.#shares.every(({ limit }) => limit.hasSurplus))
      await sleep(SLICE * 1000, scope);
    for (const share of this.#shares) await share.limit.take(share, bytes, scope);
  }

  charge(bytes: number): void {
    for (const { limit } of this.#shares) limit.charge(bytes);
  }
}
