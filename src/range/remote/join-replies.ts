// Joins as many replies as it takes into one run of bytes, and proves each join by an overlap.
import { ignore, underSignals, type AbortScope } from '../../base/abort.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import { OVERLAP, type Overlap } from '../../base/ranges/overlap.js';
import { ClosedError } from '../../base/errors.js';
import { isTransient, type Retry } from '../../http/retry.js';
import { badReply } from '../../http/to-error.js';
import {
  SpoiledBytesError,
  UnusableRangeError,
  mayRefuseOnlyRanges,
  sourceChanged,
  unusableRange,
} from './range-errors.js';
import type { RangeRequests } from './range-requests.js';
import { SURPLUS, brokeOff, type CheckedReply } from './send-checked-request.js';
import type { Version } from './version.js';

/** What the transfers of one file share. */
export interface Joinable {
  readonly requests: RangeRequests;
  readonly scope: AbortScope;
  /** A reply that broke off can be continued by another. */
  readonly resumable: boolean;
  readonly version: Version;
  /** Some byte of the file has come. */
  moved: boolean;
}

export interface TransferStart {
  /** Ends where the transfer starts, and holds what is known of the bytes before. The transfer keeps it up to date. */
  readonly held: Overlap;
  readonly end: number;
  readonly retry: Retry;
  /** A reply that is already open. */
  readonly first?: CheckedReply | undefined;
  /** The bytes can be had another way too, so it neither insists on a first one nor reads the file through. */
  readonly optional?: boolean;
}

/** Where replies keep ending within their overlap, it shrinks as far as this. */
const MIN_OVERLAP = 256;

const CLOSED = new ClosedError('The transfer is closed');

/** Closes the reply when the scope aborts. It stands apart so that the scope can't reach the transfer. */
function closedBy(scope: AbortScope, { reply }: CheckedReply): () => void {
  return scope.onAbort(() => reply.close());
}

/**
 * A stretch of one version of a file. It reads past what a server sends too early, asks for what it
 * leaves out, and resumes where a body breaks off. Where a range is no good, it asks for the whole file.
 */
export class Transfer implements Chunks {
  readonly held: Overlap;
  readonly retry: Retry;
  readonly #file: Joinable;
  readonly #from: number;
  readonly #optional: boolean;
  #end: number;
  #current: CheckedReply | undefined;
  /** The offset of the reply's next byte, and the transfer's own position when it took that reply. */
  #at = 0;
  #joinedAt = 0;
  /** The last reply was a range that ended where it said. */
  #rangeKeptWord = false;
  #askPlainly = false;
  #hasAsked: boolean;
  #overlap = OVERLAP;
  /** How many replies in a row have ended with less than an overlap of new bytes. */
  #meagreReplies = 0;
  /** How many requests for a range have failed in a row. */
  #failedAsks = 0;
  #unsubscribe = ignore;
  #waiting: AbortScope | undefined;
  #closed = false;

  constructor(file: Joinable, { held, end, retry, first, optional = false }: TransferStart) {
    this.held = held;
    this.retry = retry;
    this.#file = file;
    this.#from = held.end;
    this.#end = end;
    this.#optional = optional;
    this.#hasAsked = first !== undefined;
    if (first) this.#enter(first);
  }

  /** The offset of the next byte to hand on. */
  get position(): number {
    return this.held.end;
  }

  async next(): Promise<Buffer | null> {
    while (this.position < this.#end) {
      try {
        const chunk = await (this.#current ? this.#read(this.#current) : this.#ask());
        if (chunk) return chunk;
      } catch (error) {
        await this.#recover(error);
      }
    }
    this.#leave();
    return null;
  }

  /** Returns when it is time to ask again, or throws. */
  async #recover(error: unknown): Promise<void> {
    const { requests, resumable, moved, version } = this.#file;
    const current = this.#current;
    const wasPlain = this.#askPlainly;
    this.#leave();
    this.#failedAsks = current ? 0 : this.#failedAsks + 1;
    const unusable = error instanceof UnusableRangeError;
    if (unusable) requests.support = 'none';
    if (this.#optional && (unusable || this.position === this.#from)) throw error;
    this.#askPlainly = resumable && !wasPlain && !this.#optional && (unusable || mayRefuseOnlyRanges(error));
    if (this.#askPlainly) return;
    // A server that sends much and always breaks off before anything new is not out of reach.
    const readInVain = current && this.position === this.#joinedAt && this.#at - current.span.from > OVERLAP;
    const chance =
      !resumable || !isTransient(error) ? 'none' : moved && !readInVain ? 'underway' : 'transient';
    await this.#wait((scope) => this.retry.after(error, scope, chance));
    // A weak validator promises nothing about ranges, so the last try does without.
    this.#askPlainly =
      !this.#optional && this.#failedAsks >= 2 && this.retry.onLastTry && version.validator?.weak === true;
  }

  async #ask(): Promise<undefined> {
    const { held } = this;
    const from = Math.max(held.from, held.end - this.#overlap);
    const question = {
      range: this.#askPlainly ? undefined : { from, end: this.#end },
      wanted: { from: held.end, end: this.#end },
      anchored: (held.distinctive && from === held.from) || this.#rangeKeptWord,
    };
    // A range that another connection was told to wait for is not asked for any sooner by this one.
    if (!this.#hasAsked) await this.#wait((scope) => this.#file.requests.rested(scope));
    this.#hasAsked = true;
    const checked = await this.#wait((scope) => this.#file.requests.ask(question, scope));
    this.#enter(checked);
    if (this.#closed) throw CLOSED;
    if (this.#optional && checked.kind === 'whole' && held.from > 0)
      throw unusableRange(checked.reply, 'answered a range with the whole file');
  }

  /** Runs something that `close()` and the call's scope must both be able to stop. */
  async #wait<T>(work: (scope: AbortScope) => Promise<T>): Promise<T> {
    if (this.#closed) throw CLOSED;
    return underSignals([this.#file.scope], (scope) => work((this.#waiting = scope)));
  }

  /** The wanted part of the reply's next chunk, if it has one. */
  async #read(current: CheckedReply): Promise<Buffer | undefined> {
    const { reply, body, span } = current;
    const chunk = await body.next();
    if (chunk === null) return void this.#endOfReply(current);
    const from = this.#at;
    const spanEnd = span.end ?? Infinity;
    const untouched = this.position === this.#joinedAt;
    this.#at += chunk.length;
    const { requests } = this.#file;
    const agrees = (known: Overlap | undefined): boolean => known?.agrees(from, chunk) ?? true;
    if (untouched && !(agrees(this.held) && agrees(requests.landmark))) throw this.#mismatch(current);
    // Where only Content-Range bounds the body, its last chunk waits for proof that it is the last.
    const unproven = this.#at === spanEnd && reply.length === undefined;
    if (this.#at > spanEnd || (unproven && (await body.next())))
      throw badReply(reply, SURPLUS, {}, untouched ? UnusableRangeError : SpoiledBytesError);
    const end = Math.min(this.#at, this.#end);
    if (end <= this.position) return undefined;
    if (untouched && requests.isStranger(reply, this.held) && !this.#overlapSuffices())
      await this.#wait((scope) => requests.compareFiles(reply, scope));
    const wanted =
      end - this.position === chunk.length ? chunk : chunk.subarray(this.position - from, end - from);
    // No join can follow the file's last byte, and a small file need not pay for a copy.
    if (this.position === 0 && end === span.total) this.held.end = end;
    else this.held.append(wanted);
    if (!requests.landmark && this.held.distinctive) requests.landmark = this.held.copy();
    this.#file.moved = true;
    if (this.#file.resumable) this.retry.reached(end);
    if (end >= this.#end) this.#leave();
    return wanted;
  }

  /** Whether the reply has repeated enough of the held bytes to show that it is of the same file. */
  #overlapSuffices(): boolean {
    const { held } = this;
    return held.end > 0 && (held.from === 0 || held.distinctive);
  }

  /** A range may merely be mislabelled, which a plain request will show. The whole file can't be. */
  #mismatch({ reply, kind }: CheckedReply): Error {
    return kind === 'range'
      ? unusableRange(reply, 'sent a range that does not match the bytes before it')
      : sourceChanged(reply.request.target, 'bytes that were read earlier are now others');
  }

  #endOfReply({ reply, span, kind }: CheckedReply): void {
    if (this.#at < (span.end ?? this.position)) throw brokeOff(reply, this.#at);
    if (span.end === undefined) this.#end = this.#at;
    this.#rangeKeptWord = kind === 'range';
    this.#askPlainly = false;
    this.#leave();
  }

  #enter(checked: CheckedReply): void {
    this.#current = checked;
    this.#at = checked.span.from;
    this.#joinedAt = this.position;
    this.#rangeKeptWord = false;
    this.#end = Math.min(this.#end, checked.span.total ?? Infinity);
    this.#unsubscribe = closedBy(this.#file.scope, checked);
  }

  #leave(): void {
    this.#unsubscribe();
    if (!this.#current) return;
    const meagre = this.#at > this.#current.span.from && this.position - this.#joinedAt < this.#overlap;
    this.#meagreReplies = meagre && this.#current.kind === 'range' ? this.#meagreReplies + 1 : 0;
    if (this.#meagreReplies >= 2) this.#overlap = Math.max(MIN_OVERLAP, this.#overlap / 4);
    this.#current.reply.close();
    this.#current = undefined;
  }

  close(): void {
    this.#closed = true;
    this.#waiting?.abort(CLOSED);
    this.#leave();
  }
}
