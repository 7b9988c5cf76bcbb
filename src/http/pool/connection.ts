// One connection, from its first request to its closing.
import { AbortScope, ignore } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import { ClosedError } from '../../base/errors.js';
import { setImmediate, setTimeout, soon } from '../../base/waiting/timers.js';
import { connectRoute } from '../dial/connect.js';
import { HttpSocket } from '../socket/http-socket.js';
import { forwardingProxy, type Route } from '../dial/route.js';
import {
  NOT_WANTED,
  createUndiciClient,
  type DispatchOptions,
  type Handler,
  type UndiciClient,
} from '../socket/undici.js';

/** A server hears of a close a little after we do, and would count the next socket beside the last. */
const CLOSE_GRACE = 10;
/** A server in this same process also needs some turns of the event loop to hear of it. */
const CLOSE_TURNS = 4;

export const UNNEEDED = new ClosedError('The connection is no longer needed');

/** Resolves once the sockets that have been destroyed so far are closed, and their peers have had time to notice. */
export async function socketsClosed(): Promise<void> {
  for (let turn = 0; turn < CLOSE_TURNS; turn++) await new Promise((resolve) => setImmediate(resolve));
  await new Promise((resolve) => setTimeout(resolve, CLOSE_GRACE));
}

/** Tells the time since it was made. The steady clock stands still while a machine sleeps, so both are asked. */
export class Stopwatch {
  readonly #steady = clock.now();
  readonly #wall = Date.now();

  get elapsed(): number {
    return Math.max(clock.now() - this.#steady, Date.now() - this.#wall);
  }
}

/** What a connection needs of its pool. */
export interface PoolHooks {
  /** Sockets count toward `maxConnections`, so it must never have two at once. */
  readonly counted: boolean;
  /** Set if it replaces a socket that is still closing, which it must wait for. */
  readonly vacated: Promise<void> | undefined;
  onSocketClose(): void;
}

/**
 * One socket with undici's HTTP on top, lent to one request at a time. Unlike a shared `Agent`, it
 * lets a request that gives up destroy a socket that is still connecting.
 */
export class Connection {
  socket: HttpSocket | undefined;
  readonly route: Route;
  readonly age = new Stopwatch();
  readonly #scope = new AbortScope();
  readonly #hooks: PoolHooks;
  #client: UndiciClient | undefined;

  constructor(route: Route, hooks: PoolHooks) {
    this.route = route;
    this.#hooks = hooks;
  }

  /** undici calls this again if it finds the socket closed before a request has gone out. */
  async #connect(): Promise<HttpSocket> {
    const { counted, vacated } = this.#hooks;
    const lastSocketClosed = counted && this.socket ? socketsClosed() : vacated;
    this.socket = undefined;
    if (lastSocketClosed) await lastSocketClosed;
    this.#scope.throwIfAborted();
    const socket = new HttpSocket();
    const options = { onread: socket.buffers.onread, racing: !counted };
    socket.attach(await connectRoute(this.route, this.#scope, options));
    return (this.socket = socket.once('close', () => this.#hooks.onSocketClose()));
  }

  dispatch(options: DispatchOptions, handler: Handler): void {
    const proxy = forwardingProxy(this.route);
    if (proxy) options.path = options.origin + options.path;
    if (proxy?.authorization) options.headers['proxy-authorization'] = proxy.authorization;
    // An arrow function would share its scope with `handler`, and keep this first request alive with the connection.
    this.#client ??= createUndiciClient(this.route.origin, this.#connect.bind(this));
    this.#client.dispatch(options, handler);
  }

  /** `reason` is what those who trace undici's requests are told. */
  destroy(reason: Error = NOT_WANTED): void {
    // The caller may be inside one of undici's callbacks, which must finish first.
    soon(() => {
      this.#client?.destroy(reason).catch(ignore);
      this.#scope.abort(UNNEEDED);
    });
  }
}
