// Sends a request on a connection of our own pool.
import { untilAborted } from '../../base/waiting/abort.js';
import { TimeoutError } from '../../base/errors.js';
import { Exchange } from '../exchange/exchange.js';
import { Lease } from '../pool/lease.js';
import { routeTo } from '../dial/route.js';
import type { Reply } from '../exchange/reply.js';
import { isRepeatable } from '../exchange/request.js';
import type { Slot } from '../pool/slots.js';
import { LastingConnectionError } from '../errors/transport-error.js';

import { admitted, isRelay, startAs, type Outgoing } from './outgoing.js';

/** How a request comes to be sent. Only a new one goes to the back of the line for `maxConnections`. */
export type Turn = 'new' | 'redirect' | 'resend';

/** If a kept connection proves dead, a GET goes out again on a fresh one. */
export async function sendPooled(outgoing: Outgoing, turn: Turn): Promise<Reply> {
  const { request, waiting, call, scope } = outgoing;
  const { pool, history, settings } = call;
  const { connectTimeout } = settings;
  const { target } = request;
  const route = routeTo(target, settings.network);
  // A download that resumes holds its file open, so it does not go to the back of the line.
  const resumesDownload = call.kind === 'download' && request.from !== undefined && waiting.status.needed;
  const continues = turn !== 'new' || resumesDownload;
  const relay = pool.slots && isRelay(request) ? await admitted(outgoing, pool.slots.relays) : undefined;
  let slot: Slot | undefined;
  try {
    // Its source has then just been read, so it is the last whose connection would be taken back.
    if (relay && pool.slots?.full) await untilAborted(request.body?.prime?.(), scope);
    slot = pool.slots && (await pool.slots.acquire({ waiting, target, continues, connectTimeout }, scope));
  } catch (error) {
    relay?.leave();
    throw error;
  }
  const lease = new Lease(pool, route, { history, slot, fresh: turn === 'resend' || request.fresh === true });
  const exchange = new Exchange(request, call, scope, lease, pool.slots?.contention);
  if (slot) slot.holder = exchange;
  try {
    return await startAs(relay, exchange);
  } catch (error) {
    const wasDead = lease.keptConnectionFailed && !(error instanceof LastingConnectionError);
    if (!wasDead || !isRepeatable(request) || scope.aborted) throw error;
    const reason = error instanceof TimeoutError ? 'timeout' : 'connection-failed';
    call.events.fallback({ reason, text: 'A kept connection gave no answer' }, 'Using a fresh one');
    return sendPooled(outgoing, 'resend');
  }
}
