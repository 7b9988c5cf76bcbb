// What the requests of one call share on their way over the network.
import type { Stopwatch } from './pool/connection.js';
import type { Throttle } from './exchange/rate-limit.js';
import { Contention, WITHIN_A_CALL } from './pool/take-back.js';

/** Sockets may hold this, since it refers to nothing of the caller's. */
export class CallLink {
  /** Its own replies and requests, which may block each other. */
  readonly contention = new Contention(WITHIN_A_CALL);
  /** Runs from the last failure of a kept connection, or the last 5xx. */
  sinceBadConnection: Stopwatch | undefined;

  constructor(readonly throttle: Throttle | undefined) {}
}
