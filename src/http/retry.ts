// Which failures are tried again, how often, and after how long a wait.
import type { AbortScope } from '../base/abort.js';
import { ConnectionError, ResponseError, TLSError } from '../base/errors.js';
import { parseHttpDate } from './headers/reply.js';
import { clock } from '../base/clock.js';
import type { HttpSettings } from './settings.js';
import { s3CodeOf } from './to-error.js';
import { LastingConnectionError } from './transport-error.js';

const FIRST_DELAY = 100;
const MAX_BACKOFF = 10_000;
/** A server that asks for a longer wait than this is as good as down. */
const MAX_RETRY_AFTER = 60_000;
/** How long a transfer that is under way keeps trying to reconnect, unless `retries` is set. */
const PATIENCE = 30_000;
/** 520 to 524 are Cloudflare's ways to say that the origin is out of reach. */
const TRANSIENT_STATUSES = new Set([408, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524]);
/** S3 reports an upload that stalled, or was damaged on its way, as a 400. */
const TRANSIENT_S3_CODES = new Set([
  'RequestTimeout',
  'BadDigest',
  'IncompleteBody',
  'XAmzContentSHA256Mismatch',
]);

/** Whether the same request may well succeed a moment later. */
export function isTransient(error: unknown): boolean {
  if (error instanceof ConnectionError)
    return !(error instanceof TLSError || error instanceof LastingConnectionError);
  if (!(error instanceof ResponseError)) return false;
  const { status, body } = error;
  return TRANSIENT_STATUSES.has(status) || (status === 400 && TRANSIENT_S3_CODES.has(s3CodeOf(body) ?? ''));
}

/** The milliseconds that `Retry-After` asks for. A date counts from the server's own clock. */
export function retryAfter(headers: Headers): number | undefined {
  const value = headers.get('retry-after') ?? '';
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  const wait = parseHttpDate(value) - (parseHttpDate(headers.get('date')) || Date.now());
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

/** The milliseconds that the server has asked for with this error, if it has. */
export function askedWait(error: unknown): number | undefined {
  return error instanceof ResponseError ? retryAfter(error.headers) : undefined;
}

/** Whether the server has asked to be left alone for longer than we wait. */
export function asksTooLong(error: unknown): boolean {
  return (askedWait(error) ?? 0) > MAX_RETRY_AFTER;
}

/** Whether a failure is worth another try. One in a transfer that is `underway` is worth waiting out an outage. */
export type Chance = 'none' | 'transient' | 'underway';

type RetrySettings = Pick<HttpSettings, 'retries' | 'patient' | 'onRetry'>;

/** The tries of one range or part. */
export class Retry {
  readonly #settings: RetrySettings;
  #failures = 0;
  /** Those of the failures that were waited out as an outage, and when the first of them came. */
  #outage: { failures: number; since: number } | undefined;
  #furthest = 0;
  /** The try that was last waited for is the final one, unless it gets further. */
  onLastTry = false;

  constructor(settings: RetrySettings) {
    this.#settings = settings;
  }

  get hasTriesLeft(): boolean {
    return this.#failures - (this.#outage?.failures ?? 0) < this.#settings.retries;
  }

  /** A transfer that can resume has got this far. Passing its furthest byte earns it all its tries anew. */
  reached(position: number): void {
    if (position <= this.#furthest) return;
    this.#furthest = position;
    this.#failures = 0;
    this.#outage = undefined;
  }

  /** A download starts over, so its furthest byte no longer counts. */
  startOver(): void {
    this.#furthest = 0;
    this.#failures -= this.#outage?.failures ?? 0;
    this.#outage = undefined;
  }

  /** The longest that the next wait may be, or `undefined` if there is to be no further try. */
  #allowance(error: unknown, chance: Chance): number | undefined {
    if (chance === 'none' || asksTooLong(error)) return undefined;
    const isOutage = chance === 'underway' && this.#settings.patient && error instanceof ConnectionError;
    if (!isOutage) return this.hasTriesLeft ? Infinity : undefined;
    const outage = (this.#outage ??= { failures: 0, since: clock.now() });
    const left = outage.since + PATIENCE - clock.now();
    outage.failures++;
    if (left > 0) return Math.ceil(left);
    // Timeouts can use up the patience in one try, and must still get their usual number.
    return this.#failures < this.#settings.retries ? Infinity : undefined;
  }

  /** Waits before another try, or throws `error` if there is to be none. */
  async after(
    error: unknown,
    scope: AbortScope,
    chance: Chance = isTransient(error) ? 'transient' : 'none',
  ): Promise<void> {
    scope.throwIfAborted();
    const allowance = this.#allowance(error, chance);
    if (allowance === undefined) throw error;
    const backoff = Math.min(MAX_BACKOFF, FIRST_DELAY * 2 ** this.#failures);
    const delay = askedWait(error) ?? Math.min(allowance, Math.round(backoff * (1 + Math.random() / 2)));
    const attempt = ++this.#failures;
    this.onLastTry = allowance === Infinity ? !this.hasTriesLeft : delay >= allowance;
    this.#settings.onRetry?.({ error: error as Error, attempt, delay });
    await clock.sleep(delay, scope);
  }

  /** Runs `attempt` until it succeeds or fails for good. */
  async run<T>(scope: AbortScope, attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        await this.after(error, scope);
      }
    }
  }
}
