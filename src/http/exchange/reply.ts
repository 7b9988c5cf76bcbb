// A reply, as the layers above see it.
import type { Chunks } from '../../base/chunks/chunks.js';
import type { Request } from './request.js';
import type { Offer } from '../pool/take-back.js';
import type { ReplyHead } from '../errors/reply-error.js';

/** A reply whose headers have come. Its body is read as chunks, and must be read to the end or closed. */
export interface Reply extends Chunks, ReplyHead {
  readonly request: Request;
  /** The body's length, if the reply states it. */
  readonly length: number | undefined;
  /** Part of the request's body went out, and not all of it. */
  readonly cutOffRequest: boolean;
  /**
   * Says that the rest of the body can be asked for again. While nobody reads it, its connection may then be
   * taken for a request that waits, and the body fails with `YieldedError` after the bytes that have come.
   */
  allowYield(offer: Offer): void;
  /** For a short text that is read against a deadline: it counts toward `maxBytesPerSecond`, but does not wait for it. */
  hurry(): void;
  close(): void;
}
