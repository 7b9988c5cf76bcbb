// The ways in which a further reply fails to belong to a file. Callers see only their public parent classes.
import { ResponseError, SourceChangedError } from '../base/errors.js';
import type { Extent } from '../base/extents.js';
import { badReply, type ReplyHead } from '../http/errors/reply-error.js';
import { describe, type Target } from '../http/url.js';

/** The reply is no good, and nothing was taken from it. A plain request may still serve. */
export class UnusableRangeError extends ResponseError {}

/** A 206 left out headers that prove its version, as a reply to `If-Range` may (RFC 9110, 15.3.7). */
export class TerseRangeError extends UnusableRangeError {}

/** Bytes that were already taken from a reply have proved wrong. */
export class SpoiledBytesError extends ResponseError {}

const spoiled = new WeakMap<object, Extent>();

export function spoiledBytes(reply: ReplyHead, fault: string, taken: Extent): ResponseError {
  const error = badReply(reply, fault, {}, SpoiledBytesError);
  spoiled.set(error, taken);
  return error;
}

/** The offsets in the file of the bytes that an error has proved wrong. */
export const spoiledBy = (error: unknown): Extent | undefined => spoiled.get(error as object);

export const unusableRange = (reply: ReplyHead, fault: string): ResponseError =>
  badReply(reply, fault, {}, UnusableRangeError);

/** What showed a change: the validator alone, more of a reply's head, or bytes that differ from those that we hold. */
export type Evidence = 'validator' | 'head' | 'bytes';

const evidence = new WeakMap<SourceChangedError, Evidence>();

export const evidenceOf = (error: SourceChangedError): Evidence => evidence.get(error) ?? 'head';

export function sourceChanged(target: Target, fault: string, shownBy: Evidence): SourceChangedError {
  const error = new SourceChangedError(`${describe(target)} changed while it was being read: ${fault}`);
  evidence.set(error, shownBy);
  return error;
}
