// Opens a socket: directly or through a proxy, with or without TLS.
import type { LookupAddress } from 'node:dns';
import { connect, isIP, type LookupFunction, type OnReadOpts, Socket } from 'node:net';
import { ignore, untilAborted, type AbortScope } from '../../base/waiting/abort.js';
import { tunnelRefused } from '../errors/reply-error.js';
import { transportError } from '../errors/transport-error.js';
import { addressOf, type Target } from '../url.js';
import { allowedAddresses, blocked, isAllowed } from './address-guard.js';
import { connectToFirst } from './happy-eyeballs.js';
import { forwardingProxy, type Route } from './route.js';
import { connectTls, tlsOptions } from './tls-options.js';
import { NO_TIMERS, createUndiciClient } from '../socket/undici.js';

const KEEP_ALIVE_DELAY = 60_000;

/**
 * Bun, Deno and mocking libraries have sockets of their own, which don't all keep to `onread`.
 *
 * Undocumented: a replaced `connect` is told from Node's by a name in its source. If that changes, reads
 * merely get slower, and test/borrowed-internals.test.ts fails.
 */
function socketsAreNodes(): boolean {
  if (process.versions['bun'] || process.versions['deno']) return false;
  return Function.prototype.toString
    .call(Reflect.get(Socket.prototype, 'connect'))
    .includes('initSocketHandle');
}

/** From here on, aborting the scope destroys the socket. */
function own(socket: Socket, scope: AbortScope): Socket {
  const unsubscribe = scope.onAbort((reason) => socket.destroy(reason as Error));
  return socket.on('error', ignore).once('close', unsubscribe);
}

function handshake(socket: Socket): Promise<Socket> {
  return new Promise((resolve, reject) =>
    socket.once('error', reject).once('secureConnect', () => resolve(socket)),
  );
}

interface ConnectOptions {
  readonly onread: OnReadOpts;
  /** Several addresses may be tried side by side. */
  readonly racing: boolean;
}

/** Connects to the route's proxy if it has one, else to its origin. */
async function connectFirstHop(
  route: Route,
  scope: AbortScope,
  { onread, racing }: ConnectOptions,
): Promise<Socket> {
  const { origin, proxy, network } = route;
  const { hostname, port, secure } = addressOf(proxy?.origin ?? origin);
  const { allow } = network;
  // An IP address never reaches the resolver.
  if (allow && isIP(hostname) && !isAllowed(hostname, allow)) throw blocked(hostname, hostname);
  const tls = secure ? tlsOptions(hostname, network, proxy ? 'proxy' : 'origin') : undefined;
  let secured: Promise<Socket> | undefined;
  const open = (lookup: LookupFunction): Socket => {
    // A socket that a tunnel may take over must read in the usual way.
    const tuning = socketsAreNodes() && { autoSelectFamily: false, ...(!proxy && { onread }) };
    const options = { host: hostname, port, lookup, ...tuning };
    if (!tls) return connect(options);
    const socket = connectTls({ ...options, ...tls }, `${proxy ? 'proxy' : 'origin'} ${route.key}`);
    return socket.once('connect', () => void (secured = handshake(socket)));
  };
  const screen = (found: LookupAddress[]): LookupAddress[] =>
    allow ? allowedAddresses(hostname, found, allow) : found;
  const socket = own(await connectToFirst(open, screen, scope, racing), scope);
  socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_DELAY);
  return secured ?? socket;
}

/** Asks the proxy at the far end of `socket` to pass bytes on to the route's origin. */
async function tunnel(socket: Socket, proxy: Target, route: Route, scope: AbortScope): Promise<void> {
  const { hostname, port } = addressOf(route.origin);
  const host = `${isIP(hostname) === 6 ? `[${hostname}]` : hostname}:${port}`;
  const headers = { host, ...(proxy.authorization && { 'proxy-authorization': proxy.authorization }) };
  const client = createUndiciClient(`http://${proxy.host}`, async () => socket);
  const opened = new Promise<void>((resolve, reject) =>
    client.dispatch(
      { origin: proxy.origin, path: host, method: 'CONNECT', headers, ...NO_TIMERS },
      {
        onRequestStart: ignore,
        onRequestUpgrade: (_, status, raw) =>
          status < 300 ? resolve() : reject(tunnelRefused(proxy, status, raw)),
        // Given one of its own socket errors, undici would connect again without end.
        onResponseError: (_, error) => reject(transportError(error, proxy, 'connecting')),
      },
    ),
  );
  try {
    await untilAborted(opened, scope);
  } finally {
    client.destroy().catch(ignore);
  }
}

/**
 * Makes the socket that a route's requests are written to. Aborting the scope destroys it, at any
 * stage and at any later time; the caller aborts when this rejects.
 */
export async function connectRoute(route: Route, scope: AbortScope, how: ConnectOptions): Promise<Socket> {
  const { origin, proxy, network } = route;
  const socket = await connectFirstHop(route, scope, how);
  if (!proxy || forwardingProxy(route)) return socket;
  await tunnel(socket, proxy, route, scope);
  const options = tlsOptions(addressOf(origin).hostname, network, 'origin');
  return handshake(own(connectTls({ ...options, socket }, `origin ${route.key}`), scope));
}
