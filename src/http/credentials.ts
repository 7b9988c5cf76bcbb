// `reauthorize`: keeps a call's URL and headers, and has the caller renew them when they are refused.
import { untilAborted, type AbortScope } from '../base/waiting/abort.js';
import { ClosedError } from '../base/errors.js';
import type { Callbacks } from './callbacks.js';
import { headersSentOn } from './headers/forwarded-headers.js';
import { headerRecord } from './headers/request-headers.js';
import type { HttpOptions, NewCredentials } from './options.js';
import type { Request } from './exchange/request.js';
import { parseTarget } from './url.js';

function withCredentials(request: Request, given: NewCredentials): Request {
  if (typeof given !== 'object' || given instanceof URL)
    // The value may be a token, so it is not quoted.
    throw new TypeError(
      `reauthorize() must give { url }, { headers } or undefined, got ${given instanceof URL ? 'a URL' : `a ${typeof given}`}`,
    );
  const fresh = headerRecord(given.headers);
  if (given.url === undefined) return { ...request, headers: { ...request.headers, ...fresh } };
  const target = parseTarget(given.url, "the url of reauthorize()'s result");
  const earlier = request.earlier ?? [request.target];
  return { ...request, target, earlier, headers: { ...headersSentOn(request, target), ...fresh } };
}

/** One call of `reauthorize`. */
interface Renewal {
  readonly done: Promise<void>;
  running: AbortController | undefined;
  threw?: { error: unknown };
}

export class Credentials {
  readonly #url: string;
  readonly #reauthorize: HttpOptions['reauthorize'];
  #request: Request;
  /** The last call of `reauthorize`, until a request has succeeded after it. */
  #renewal: Renewal | undefined;

  /** `url` is the caller's own, and `request` the one that was made of it. */
  constructor(
    url: string | URL,
    request: Request,
    reauthorize: HttpOptions['reauthorize'],
    private readonly callbacks: Callbacks,
  ) {
    this.#url = String(url);
    this.#request = request;
    this.#reauthorize = reauthorize;
  }

  /** The call's request with the latest credentials, before any redirect. */
  get request(): Request {
    return this.#request;
  }

  /** Whether `renew` has anything to offer to a request that was made from `used`. */
  mayRenew(used: Request): boolean {
    if (!this.#reauthorize) return false;
    const renewal = this.#renewal;
    return used !== this.#request || !renewal || renewal.running !== undefined || renewal.threw !== undefined;
  }

  /** Resolves with whether there are newer credentials than `used`. Requests that are refused together share one call. */
  async renew(used: Request, status: number, scope: AbortScope): Promise<boolean> {
    if (used === this.#request) {
      if (!this.#renewal) {
        const running = new AbortController();
        this.#renewal = { running, done: Promise.resolve().then(() => this.#ask(status, running.signal)) };
      }
      const renewal = this.#renewal;
      await untilAborted(renewal.done, scope);
      if (renewal.threw) throw renewal.threw.error;
    }
    return used !== this.#request;
  }

  async #ask(status: number, signal: AbortSignal): Promise<void> {
    const renewal = this.#renewal as Renewal;
    try {
      const given = await this.#reauthorize?.({ url: this.#url, status, signal });
      if (given !== undefined && given !== null) this.#request = withCredentials(this.#request, given);
    } catch (error) {
      renewal.threw = { error };
      this.callbacks.noteThrown(error);
    }
    renewal.running = undefined;
  }

  /** Lets `reauthorize` be called again, although no request has succeeded since its last call. */
  allowRenewal(): void {
    if (!this.#renewal?.running && !this.#renewal?.threw) this.#renewal = undefined;
  }

  /** A request that was made from `used` has succeeded. */
  noteSuccess(used: Request): void {
    if (used === this.#request && !this.#renewal?.running) this.#renewal = undefined;
  }

  /** The call is over, so a `reauthorize` that is still running is told to stop. */
  close(reason: unknown): void {
    this.#renewal?.running?.abort(reason ?? new ClosedError('The call is over'));
  }
}
