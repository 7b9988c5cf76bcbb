// Sends one request: finds it a connection, and tells its events.
import type { AbortScope } from '../base/abort.js';
import { TimeoutError } from '../base/errors.js';
import { Exchange } from './exchange.js';
import { interceptions } from './interception.js';
import { Lease } from './net/lease.js';
import { routeTo } from './net/route.js';
import type { Reply } from './reply.js';
import type { Request } from './request.js';
import type { HttpSettings } from './settings.js';
import { LastingConnectionError } from './transport-error.js';

/** How a request comes to be sent. Only a new one goes to the back of the line for `maxConnections`. */
type Turn = 'new' | 'redirect' | 'resend';

/** A part that has a retry left is better served by that, since its target function may know of bytes that arrived. */
function canBeSentAgain({ method, body, lastTry = false }: Request): boolean {
  return (method === 'GET' || (method === 'PUT' && lastTry)) && (body?.repeatable ?? true);
}

/** If a kept connection proves dead, the request has not had its try yet, and goes out again on a fresh one. */
async function sendPooled(
  request: Request,
  settings: HttpSettings,
  scope: AbortScope,
  turn: Turn,
): Promise<Reply> {
  const { pool, link, connectTimeout } = settings;
  const { target, speculative = false } = request;
  const route = routeTo(target, settings.network);
  const continues = turn !== 'new';
  const slot =
    pool.slots &&
    (await pool.slots.acquire({ call: link, target, speculative, continues, connectTimeout }, scope));
  const lease = new Lease(pool, route, { link, slot, fresh: turn === 'resend' || request.fresh === true });
  const exchange = new Exchange(request, settings, scope, lease);
  if (slot) slot.holder = exchange;
  try {
    return await exchange.start();
  } catch (error) {
    const wasDead = lease.guessedWrong && !(error instanceof LastingConnectionError);
    if (!wasDead || !canBeSentAgain(request) || scope.aborted) throw error;
    const reason = error instanceof TimeoutError ? 'timeout' : 'connection-failed';
    settings.events.fallback({ reason, text: 'A kept connection gave no answer' }, 'Using a fresh one');
    return sendPooled(request, settings, scope, 'resend');
  }
}

/** Resolves at the reply's headers, whatever its status. */
export async function send(
  request: Request,
  settings: HttpSettings,
  scope: AbortScope,
  turn: Turn,
): Promise<Reply> {
  const { dispatcher = interceptions().at(-1)?.dispatcher, events } = settings;
  scope.throwIfAborted();
  events.about(request.target);
  const reply = await (dispatcher
    ? new Exchange(request, settings, scope, dispatcher).start()
    : sendPooled(request, settings, scope, turn));
  events.response(request.target, reply.status);
  return reply;
}
