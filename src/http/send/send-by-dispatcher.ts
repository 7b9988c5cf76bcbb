// Sends a request through a caller's dispatcher.
import { Exchange } from '../exchange/exchange.js';
import { DispatcherQueue } from '../pool/dispatcher-queue.js';
import type { Dispatcher } from '../options.js';
import type { Reply } from '../exchange/reply.js';

import { admitted, isRelay, startAs, type Outgoing } from './outgoing.js';

export async function sendByDispatcher(dispatcher: Dispatcher, outgoing: Outgoing): Promise<Reply> {
  const { request, waiting, call, scope } = outgoing;
  const { status, origin } = waiting;
  const queue = DispatcherQueue.of(dispatcher);
  const relays = isRelay(request) ? queue.relaysTo(origin) : undefined;
  const relay = relays && (await admitted(outgoing, relays));
  const stopWaiting = queue.contention.wait(waiting);
  const exchange = new Exchange(request, call, scope, dispatcher, queue.contention);
  const ofOpenReader = call.kind === 'reader' && request.from !== undefined;
  const holding = call.kind === 'reader' && !relay ? queue.track(exchange) : undefined;
  let stopWatching: (() => void) | undefined;
  status.joinLine();
  try {
    const onStart = (): void => {
      status.leaveLine('served');
      queue.contention.started(origin);
      holding?.start();
      stopWatching?.();
      stopWaiting();
    };
    const answered = startAs(relay, exchange, onStart, holding?.end);
    if (ofOpenReader && status.queued)
      stopWatching = queue.watchForDeadlock(request.target, (error) => exchange.refuse(error));
    // Only a full dispatcher shows how few connections it has, so a relay may prove to be one too many.
    if (relays && status.queued) relays.capacity = queue.capacityIfFull(origin) ?? relays.capacity;
    if (!relays || !status.queued || relays.running <= relays.limit) return await answered;
    exchange.withdraw();
  } finally {
    status.leaveLine('failed');
    stopWatching?.();
    stopWaiting();
  }
  return sendByDispatcher(dispatcher, outgoing);
}
