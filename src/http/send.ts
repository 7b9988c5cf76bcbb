// Sends one request: finds it a connection, and tells its events.
import type { AbortScope } from '../base/waiting/abort.js';
import { clock } from '../base/clock.js';
import { deadlineOf } from '../base/waiting/deadline.js';
import { TimeoutError } from '../base/errors.js';
import { RequestStatus } from '../base/waiting/request-status.js';
import type { Call } from './call.js';
import { Exchange } from './exchange/exchange.js';
import { interceptions } from './interception.js';
import { Lease } from './pool/lease.js';
import { routeTo } from './dial/route.js';
import type { Dispatcher } from './options.js';
import type { Reply } from './exchange/reply.js';
import type { Request } from './exchange/request.js';
import { Contention, inDispatcher, type WaitingRequest } from './pool/take-back.js';
import { LastingConnectionError } from './errors/transport-error.js';

/** How a request comes to be sent. Only a new one goes to the back of the line for `maxConnections`. */
type Turn = 'new' | 'redirect' | 'resend';

/** One request on its way out. */
interface Outgoing {
  readonly request: Request;
  readonly waiting: WaitingRequest;
  readonly call: Call;
  readonly scope: AbortScope;
}

/** A request that got no answer may yet have had its effect, so only a GET is ever sent again unasked. */
function canBeSentAgain({ method, body }: Request): boolean {
  return method === 'GET' && (body?.repeatable ?? true);
}

/** If a kept connection proves dead, a GET goes out again on a fresh one. */
async function sendPooled(outgoing: Outgoing, turn: Turn): Promise<Reply> {
  const { request, waiting, call, scope } = outgoing;
  const { pool, history, settings } = call;
  const { connectTimeout } = settings;
  const { target } = request;
  const route = routeTo(target, settings.network);
  const continues = turn !== 'new';
  const slot =
    pool.slots && (await pool.slots.acquire({ waiting, target, continues, connectTimeout }, scope));
  const lease = new Lease(pool, route, { history, slot, fresh: turn === 'resend' || request.fresh === true });
  const exchange = new Exchange(request, call, scope, lease, pool.slots?.contention);
  if (slot) slot.holder = exchange;
  try {
    return await exchange.start();
  } catch (error) {
    const wasDead = lease.keptConnectionFailed && !(error instanceof LastingConnectionError);
    if (!wasDead || !canBeSentAgain(request) || scope.aborted) throw error;
    const reason = error instanceof TimeoutError ? 'timeout' : 'connection-failed';
    call.events.fallback({ reason, text: 'A kept connection gave no answer' }, 'Using a fresh one');
    return sendPooled(outgoing, 'resend');
  }
}

const contentions = new WeakMap<Dispatcher, Contention>();

async function sendThrough(dispatcher: Dispatcher, outgoing: Outgoing): Promise<Reply> {
  const { request, waiting, call, scope } = outgoing;
  const contention = contentions.get(dispatcher) ?? new Contention(inDispatcher(dispatcher));
  contentions.set(dispatcher, contention);
  const stopWaiting = contention.wait(waiting);
  waiting.status.queued = true;
  try {
    return await new Exchange(request, call, scope, dispatcher, contention).start(() => {
      waiting.status.queued = false;
      contention.started(waiting.origin);
      stopWaiting();
    });
  } finally {
    waiting.status.queued = false;
    stopWaiting();
  }
}

/** Resolves at the reply's headers, whatever its status. */
export async function send(request: Request, call: Call, scope: AbortScope, turn: Turn): Promise<Reply> {
  const { settings, events, contention } = call;
  const { dispatcher = interceptions().at(-1)?.dispatcher } = settings;
  const { target, status = new RequestStatus('needed'), from, comparisonOf } = request;
  scope.throwIfAborted();
  events.about(target);
  const deadline = deadlineOf(settings);
  const waiting = { call: contention, origin: target.origin, status, deadline, from, comparisonOf };
  const outgoing = { request, waiting, call, scope };
  const stopWaiting = contention.wait(waiting);
  status.askedAt = clock.now();
  try {
    const reply = await (dispatcher ? sendThrough(dispatcher, outgoing) : sendPooled(outgoing, turn));
    events.response(target, reply.status);
    return reply;
  } finally {
    status.askedAt = undefined;
    stopWaiting();
  }
}
