// What the requests of one call share on their way over the network.
import type { Stopwatch } from './net/connection.js';
import type { Throttle } from './rate-limit.js';
import type { Rivals } from './unread-replies.js';

/** Sockets may hold this, since it refers to nothing of the caller's. */
export class CallLink {
  /** Its replies that may give their connections up. */
  readonly rivals: Rivals = new Set();
  /** Runs from the last failure of a kept connection, or the last 5xx. */
  sinceBadConnection: Stopwatch | undefined;

  constructor(readonly throttle: Throttle | undefined) {}
}
