// Sends one request: finds it a connection, and tells its events.
import { type AbortScope } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import { deadlineOf } from '../../base/waiting/deadline.js';
import { RequestStatus } from '../../base/waiting/request-status.js';
import type { Call } from '../call.js';
import type { Reply } from '../exchange/reply.js';
import type { Request } from '../exchange/request.js';

import { sendPooled, type Turn } from './send-pooled.js';
import { sendByDispatcher } from './send-by-dispatcher.js';

/** Resolves at the reply's headers, whatever its status. */
export async function send(request: Request, call: Call, scope: AbortScope, turn: Turn): Promise<Reply> {
  const { settings, events, contention, dispatcher } = call;
  const { target, status = new RequestStatus('needed'), from, comparisonOf } = request;
  scope.throwIfAborted();
  events.about(target);
  const deadline = deadlineOf(settings);
  const waiting = { call: contention, origin: target.origin, status, deadline, from, comparisonOf };
  const outgoing = { request, waiting, call, scope };
  const stopWaiting = contention.wait(waiting);
  status.askedAt = clock.now();
  try {
    const reply = await (dispatcher ? sendByDispatcher(dispatcher, outgoing) : sendPooled(outgoing, turn));
    events.response(target, reply.status);
    return reply;
  } finally {
    status.askedAt = undefined;
    stopWaiting();
  }
}
