// One request's use of a pool's connection, and what its outcome says about keeping connections.
import { valueOf, type RawHeaders } from '../headers/reply-headers.js';
import { Stopwatch, type Connection } from './connection.js';
import type { HttpSocket } from '../socket/http-socket.js';
import type { Pool } from './pool.js';
import type { Route } from '../dial/route.js';
import type { Slot } from './slots.js';
import { KEEP_ALIVE } from '../socket/undici.js';

/** How long a connection may be idle after this reply. It agrees with undici's own timer. */
function idleLimit(headers: RawHeaders): number {
  const seconds = /timeout=(\d+)/.exec(valueOf(headers, 'keep-alive') ?? '')?.[1];
  if (seconds === undefined) return KEEP_ALIVE.keepAliveTimeout;
  return Math.min(
    KEEP_ALIVE.keepAliveMaxTimeout,
    Number(seconds) * 1000 - KEEP_ALIVE.keepAliveTimeoutThreshold,
  );
}

/** What a call has learned about kept connections. */
export interface ConnectionHistory {
  /** Runs from the last failure of a kept connection, or the last 5xx. */
  sinceBadConnection: Stopwatch | undefined;
}

/**
 * A kept connection may be dead, as when a NAT has forgotten it, or may lead to a balancer's broken backend. Once
 * a call has met either, it uses only connections that were opened after that.
 */
export class Lease {
  readonly connection: Connection;
  /** A connection that had served before has failed. */
  keptConnectionFailed = false;
  readonly #history: ConnectionHistory;
  readonly #slot: Slot | undefined;
  readonly #keptSocket: HttpSocket | undefined;
  #serverFailed = false;

  constructor(
    readonly pool: Pool,
    route: Route,
    { history, slot, fresh }: { history: ConnectionHistory; slot: Slot | undefined; fresh: boolean },
  ) {
    this.#history = history;
    this.#slot = slot;
    this.connection = pool.take(route, fresh ? 0 : (history.sinceBadConnection?.elapsed ?? Infinity));
    this.#keptSocket = this.connection.socket;
  }

  answered(status: number): void {
    this.#serverFailed = status >= 500;
    if (this.#serverFailed) this.#history.sinceBadConnection = new Stopwatch();
  }

  /** The connection has broken or timed out. If no reply had begun, those that were idle beside it are suspect too. */
  failed(answered: boolean): void {
    this.keptConnectionFailed = this.#keptSocket !== undefined && this.#keptSocket === this.connection.socket;
    if (!this.keptConnectionFailed) return;
    this.#history.sinceBadConnection = new Stopwatch();
    if (!answered) this.pool.forget(this.connection.route);
  }

  /** Ends the lease after a whole reply. */
  complete(headers: RawHeaders): void {
    if (this.#serverFailed) return this.abandon();
    this.pool.give(this.connection, idleLimit(headers));
    this.#slot?.release();
  }

  abandon(reason?: Error): void {
    this.pool.discard(this.connection, reason);
    this.#slot?.release();
  }
}
