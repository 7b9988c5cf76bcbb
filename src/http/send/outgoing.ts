// One request on its way out, whether through our pool or a dispatcher.
import { type AbortScope } from '../../base/waiting/abort.js';
import type { Call } from '../call.js';
import { Exchange } from '../exchange/exchange.js';
import type { Reply } from '../exchange/reply.js';
import type { Request } from '../exchange/request.js';
import type { Relay, Relays } from '../pool/relays.js';
import { type WaitingRequest } from '../pool/take-back.js';

/** One request on its way out. */
export interface Outgoing {
  readonly request: Request;
  readonly waiting: WaitingRequest;
  readonly call: Call;
  readonly scope: AbortScope;
}

export const isRelay = ({ body }: Request): boolean => body?.repeatable === false;

export async function admitted({ waiting, scope }: Outgoing, relays: Relays): Promise<Relay> {
  waiting.status.joinLine();
  const relay = await relays.enter(scope, waiting.deadline);
  waiting.status.leaveLine('served');
  return relay;
}

/** Sends a request that `relay` was admitted for, if it is one. `onEnd` is for any other. */
export function startAs(
  relay: Relay | undefined,
  exchange: Exchange,
  onStart?: () => void,
  onEnd?: () => void,
): Promise<Reply> {
  if (relay) relay.workedAt = () => exchange.workedAt;
  return exchange.start({ onStart, onEnd: relay ? () => relay.leave() : onEnd });
}
