// One public call. Its settings are values, and all that lives while it runs is here.
import { ClosedError } from '../base/errors.js';
import type { ReaderOwner } from '../base/owner.js';
import { AbortScope, onAnyAbort } from '../base/waiting/abort.js';
import { Callbacks } from './callbacks.js';
import { Credentials } from './credentials.js';
import { CallEvents } from './events.js';
import { RateLimit, Throttle } from './exchange/rate-limit.js';
import { firstRequest, type Request } from './exchange/request.js';
import { interceptions } from './interception.js';
import type { Dispatcher, HttpOptions } from './options.js';
import { DispatcherQueue } from './pool/dispatcher-queue.js';
import type { ConnectionHistory } from './pool/lease.js';
import { Pool } from './pool/pool.js';
import { Contention, WITHIN_A_CALL } from './pool/take-back.js';
import type { HttpSettings } from './settings.js';
import { parseTarget } from './url.js';

/** What a call belongs to: a client, or the module. */
export interface Owner extends ReaderOwner {
  readonly pool: Pool;
  /** The `maxBytesPerSecond` that all its calls share. */
  readonly rateLimit?: RateLimit | undefined;
}

/** Marked as pure, so that a bundle that makes no request drops the pool, and with it undici. */
export const SHARED: Owner = { pool: /* @__PURE__ */ new Pool(), signals: [] };

const FAILED = new ClosedError('The call has failed');

/**
 * A socket must never refer to a call, since through the caller's callbacks that would keep a dropped reader alive.
 * It may refer to the scope, the throttle, the contention and the history.
 */
export class Call {
  /** Aborting it ends all of the call's requests. */
  readonly scope = new AbortScope();
  readonly events: CallEvents;
  readonly callbacks = new Callbacks();
  readonly pool: Pool;
  readonly throttle: Throttle | undefined;
  /** Its own replies and requests, which may block each other. It also stands for the call in a line. */
  readonly contention = new Contention(WITHIN_A_CALL);
  readonly history: ConnectionHistory = { sinceBadConnection: undefined };

  constructor(
    readonly kind: 'reader' | 'download' | 'upload',
    readonly settings: HttpSettings,
    owner: Owner,
  ) {
    const { onEvent, maxBytesPerSecond } = settings;
    this.events = new CallEvents(onEvent);
    this.pool = owner.pool;
    this.throttle = Throttle.of(RateLimit.of(maxBytesPerSecond), owner.rateLimit);
  }

  /** The caller's, or that of `intercept()`. Without one, requests go through the pool. */
  get dispatcher(): Dispatcher | undefined {
    return this.settings.dispatcher ?? interceptions().at(-1)?.dispatcher;
  }

  /** Whether its requests may have to wait in line for a connection. */
  get mayWaitInLine(): boolean {
    return this.pool.slots !== undefined || this.settings.dispatcher !== undefined;
  }

  /** So many connections of its own, but no more than `maxConnections`. The rest would only wait, and fetch bytes twice. */
  atMost(connections: number): number {
    return Math.min(connections, this.pool.slots?.size ?? Infinity);
  }

  /**
   * Runs `work` under the caller's signals. If that fails, the call ends. What it leaves open on success belongs
   * to its result, which must call `end`.
   */
  async run<T>(work: () => Promise<T>): Promise<T> {
    const { scope } = this;
    const unsubscribe = onAnyAbort(this.settings.signals, (reason) => scope.abort(reason));
    try {
      scope.throwIfAborted();
      return await work();
    } catch (error) {
      scope.abort(FAILED);
      this.end({ error });
      throw error;
    } finally {
      unsubscribe();
    }
  }

  /** The call has settled, or its reader is closing. */
  end(failure?: { error: unknown }): void {
    this.events.end(failure);
  }
}

/** A call that fetches one URL: `open()`, `part()` or `download()`. */
export class FetchCall extends Call {
  /** As the caller gave it. What is sent comes from `credentials`. */
  readonly request: Request;
  readonly credentials: Credentials;
  #readerClosed: (() => void) | undefined;

  constructor(
    kind: 'reader' | 'download',
    { url, body }: { url: string | URL; body: HttpOptions['body'] },
    settings: HttpSettings,
    owner: Owner,
  ) {
    super(kind, settings, owner);
    this.request = firstRequest(parseTarget(url), settings, body);
    this.credentials = new Credentials(url, this.request, settings.reauthorize, this.callbacks);
    this.events.about(this.request.target);
  }

  /** It has given a reader, which may need a connection at any time until `end`. */
  noteOpenReader(): void {
    const { dispatcher, pool, request } = this;
    const readers = dispatcher ? DispatcherQueue.of(dispatcher).readers : pool.slots?.readers;
    if (!request.body) this.#readerClosed = readers?.add();
  }

  override end(failure?: { error: unknown }): void {
    this.#readerClosed?.();
    this.#readerClosed = undefined;
    if (failure) this.request.body?.close?.();
    this.credentials.close(failure?.error);
    super.end(failure);
  }
}
