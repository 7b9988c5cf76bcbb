// Lends connections, keeps idle ones for the next request, and keeps all their sockets within `maxConnections`.
import { AbortScope } from '../../base/waiting/abort.js';
import { globalTimersAreReal } from '../../base/waiting/timers.js';
import { Connection, Stopwatch, UNNEEDED, socketsClosed } from './connection.js';
import type { Route } from '../dial/route.js';
import { Slots } from './slots.js';

/** An older connection is not used again, so that a name that has moved is looked up anew. */
const MAX_AGE = 60_000;

interface Idle {
  readonly time: Stopwatch;
  /** How long the server is trusted to keep it. */
  readonly limit: number;
}

/** Idle sockets don't keep the process alive. */
export class Pool {
  /** With `maxConnections`, a connection may be taken only by a request that holds one of these. */
  readonly slots: Slots | undefined;
  /** Aborted when the pool is closed. */
  readonly scope = new AbortScope();
  readonly #maxSockets: number;
  /** The one that has been idle longest comes first, in both. */
  readonly #idle = new Map<Connection, Idle>();
  readonly #idleByRoute = new Map<string, Connection[]>();
  /** Sockets that still count though they are destroyed, and whose place no connection has taken. */
  readonly #closing = new Set<Promise<void>>();
  #lent = 0;

  constructor(maxConnections: number = Infinity) {
    this.#maxSockets = maxConnections;
    this.slots = maxConnections === Infinity ? undefined : new Slots(maxConnections);
  }

  /** Lends a connection, to be given back or discarded. A kept one must be younger than `maxAge`. */
  take(route: Route, maxAge: number): Connection {
    // A new connection replaces a kept one, or requests that each insist on a new one would pile them up.
    const [replaced] = (maxAge === 0 && this.#idleByRoute.get(route.key)) || [];
    if (replaced) this.#evict(replaced);
    const connection = this.#takeIdle(route, maxAge) ?? this.#create(route);
    this.#lent++;
    return connection;
  }

  /** Timers may not have run, as in a process that was frozen, so the times are checked here. */
  #takeIdle({ key }: Route, maxAge: number): Connection | undefined {
    if (!globalTimersAreReal()) return undefined;
    for (let connection; (connection = this.#idleByRoute.get(key)?.at(-1));) {
      const { time, limit } = this.#idle.get(connection) as Idle;
      const age = connection.age.elapsed;
      if (age >= MAX_AGE || time.elapsed >= limit || !connection.socket?.usable) this.#evict(connection);
      else return age < maxAge && this.#removeIdle(connection) ? connection : undefined;
    }
    return undefined;
  }

  #create(route: Route): Connection {
    const connection: Connection = new Connection(route, {
      counted: this.slots !== undefined,
      vacated: this.#makeRoom(),
      onSocketClose: () => this.#evict(connection),
    });
    return connection;
  }

  /** If no further socket is allowed, takes the place of one that is closing or idle, and says when that is gone. */
  #makeRoom(): Promise<void> | undefined {
    if (this.#lent + this.#idle.size + this.#closing.size < this.#maxSockets) return undefined;
    if (this.#closing.size === 0) this.#evict(this.#idle.keys().next().value as Connection);
    const [closed] = this.#closing;
    this.#closing.delete(closed as Promise<void>);
    return closed;
  }

  /** Takes back a connection whose reply has come in whole, to be kept for up to `idleLimit` milliseconds. */
  give(connection: Connection, idleLimit: number): void {
    if (this.scope.aborted || !connection.socket?.usable) return this.discard(connection);
    this.#lent--;
    this.#idle.set(connection, { time: new Stopwatch(), limit: idleLimit });
    const { key } = connection.route;
    const ofRoute = this.#idleByRoute.get(key);
    if (ofRoute) ofRoute.push(connection);
    else this.#idleByRoute.set(key, [connection]);
  }

  /** Takes back a connection that is of no more use. */
  discard(connection: Connection, reason?: Error): void {
    this.#lent--;
    this.#destroy(connection, reason);
  }

  /** Closes a route's idle connections. */
  forget({ key }: Route): void {
    for (const connection of [...(this.#idleByRoute.get(key) ?? [])].reverse()) this.#evict(connection);
  }

  #evict(connection: Connection): void {
    if (this.#removeIdle(connection)) this.#destroy(connection);
  }

  #removeIdle(connection: Connection): boolean {
    if (!this.#idle.delete(connection)) return false;
    const { key } = connection.route;
    const ofRoute = this.#idleByRoute.get(key) as Connection[];
    ofRoute.splice(ofRoute.lastIndexOf(connection), 1);
    if (ofRoute.length === 0) this.#idleByRoute.delete(key);
    return true;
  }

  #destroy(connection: Connection, reason?: Error): void {
    connection.destroy(reason);
    if (!this.slots) return;
    const closed: Promise<void> = socketsClosed().then(() => void this.#closing.delete(closed));
    this.#closing.add(closed);
  }

  close(): void {
    this.scope.abort(UNNEEDED);
    for (const connection of [...this.#idle.keys()].reverse()) this.#evict(connection);
  }
}
