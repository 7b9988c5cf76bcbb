// Joins as many replies as it takes into one run of bytes, and proves each join by an overlap.
import { ignore, underSignals, type AbortScope } from '../../base/waiting/abort.js';
import { OVERLAP, type Overlap } from '../../base/chunks/overlap.js';
import type { RangeChunks } from '../../scheduler/ranges.js';
import { ClosedError, ConnectionError } from '../../base/errors.js';
import { isWithinReach } from '../../base/waiting/deadline.js';
import { RequestStatus } from '../../base/waiting/request-status.js';
import type { Offer } from '../../http/pool/take-back.js';
import { sourceChanged, spoiledBytes, unusableRange } from '../../recovery/range-errors.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { Tries } from '../../recovery/tries.js';
import { MAX_CLOSED_RANGE } from '../verify/content-range.js';
import type { LaterRequests } from './range-requests.js';
import type { SourceComparison } from '../verify/compare-sources.js';
import { SURPLUS, brokeOff, type CheckedReply } from './send-checked-request.js';
import type { Version } from '../verify/validators.js';

export interface TransferStart {
  /** Ends where the transfer starts, and holds what is known of the bytes before. The transfer keeps it up to date. */
  readonly held: Overlap;
  readonly end: number;
  readonly tries: Tries;
  /** The bytes can be had another way too, so if the policy gives the range up, they end early with no error. */
  readonly speculative?: boolean;
}

/** Where replies keep ending within their overlap, it shrinks as far as this. */
const MIN_OVERLAP = 256;

/** Reading this many bytes again from the start costs more than two further requests. */
const FAR = 4 * 2 ** 20;

const CLOSED = new ClosedError('The transfer is closed');

/** Closes the reply when the scope aborts. As a method, its closure would keep a dropped reader's transfer alive. */
function closedBy(scope: AbortScope, { reply }: CheckedReply): () => void {
  return scope.onAbort(() => reply.close());
}

/**
 * A stretch of one version of a file. It reads past what a server sends too early, asks for what it
 * leaves out, and resumes where a body breaks off. Where a range is no good, it asks for the whole file.
 */
export class Transfer implements RangeChunks {
  readonly status: RequestStatus;
  /** Called when a reply's connection has broken, before anything is done about it. */
  onBreak: () => void = ignore;
  readonly #yieldsTo: Offer['to'];
  readonly #requests: LaterRequests;
  readonly #comparison: SourceComparison;
  readonly #recovery: Recovery;
  readonly #scope: AbortScope;
  readonly #size: number | undefined;
  readonly #held: Overlap;
  readonly #tries: Tries;
  readonly #from: number;
  readonly #speculative: boolean;
  #end: number;
  #current: CheckedReply | undefined;
  /** The offset of the reply's next byte, and the transfer's own position when it took that reply. */
  #at = 0;
  #joinedAt = 0;
  /** The last reply was a range that ended where its `Content-Range` said. */
  #lastRangeWasTrue = false;
  #askPlainly = false;
  /** `testing` while a plain request is only to show that the server is up, and `works` once it has shown that. */
  #plain: 'untested' | 'testing' | 'works' = 'untested';
  #needsFreshConnection = false;
  #hasAsked: boolean;
  #overlap = OVERLAP;
  /** How many replies in a row have ended with less than an overlap of new bytes. */
  #shortReplies = 0;
  #failedRequests = 0;
  #unsubscribe = ignore;
  #waiting: AbortScope | undefined;
  #closed = false;

  /** `first` is a reply that is already open. */
  constructor(
    file: {
      requests: LaterRequests;
      comparison: SourceComparison;
      recovery: Recovery;
      scope: AbortScope;
      version: Version;
    },
    { held, end, tries, speculative = false }: TransferStart,
    yieldsTo: Offer['to'],
    first?: CheckedReply,
  ) {
    this.#requests = file.requests;
    this.#comparison = file.comparison;
    this.#recovery = file.recovery;
    this.#scope = file.scope;
    this.#size = file.version.size;
    this.#held = held;
    this.#tries = tries;
    this.#from = held.end;
    this.#end = end;
    this.#speculative = speculative;
    this.status = new RequestStatus(speculative ? 'speculative' : 'needed');
    this.#yieldsTo = yieldsTo;
    this.#hasAsked = first !== undefined;
    if (first) this.#enter(first);
  }

  /** The offset of the next byte to hand on. */
  get #position(): number {
    return this.#held.end;
  }

  async next(): Promise<Buffer | null> {
    while (this.#position < this.#end) {
      try {
        const chunk = await (this.#current ? this.#read(this.#current) : this.#ask());
        this.#recovery.rethrowCallbackError();
        if (chunk) return chunk;
      } catch (error) {
        await this.#recover(error);
      }
    }
    this.#leave();
    return null;
  }

  /** Returns when it is time to go on, or throws. */
  async #recover(error: unknown): Promise<void> {
    const current = this.#current;
    this.#leave();
    if (current && error instanceof ConnectionError) this.onBreak();
    this.#failedRequests = current ? 0 : this.#failedRequests + 1;
    this.#tries.excuse(this.status.takeTimeInLine());
    const attempt = {
      role: this.#speculative ? 'speculative' : 'transfer',
      range: this.#askPlainly ? 'none' : 'some',
      long: this.#end - this.#position > MAX_CLOSED_RANGE,
      progress: this.#position > this.#from ? 'some' : 'none',
      repeatedOldBytes:
        current !== undefined && this.#position === this.#joinedAt && this.#at - current.span.from > OVERLAP,
      failedRequests: this.#failedRequests,
      covered: this.status.covered,
      far: this.#position > FAR,
      outOfReach: !isWithinReach(this.#position),
      plainWorks: this.#plain === 'works',
    } as const;
    const { action, wait, thenRange } = await this.#wait((scope) =>
      this.#recovery.recover(error, attempt, scope, this.#tries),
    );
    this.#askPlainly = action === 'ask plainly';
    if (thenRange) this.#plain = 'testing';
    this.#needsFreshConnection = wait === 'rechecks';
    if (action === 'give up the range') this.#end = this.#position;
  }

  async #ask(): Promise<undefined> {
    const held = this.#held;
    const from = Math.max(held.from, held.end - this.#overlap);
    const end = this.#recovery.known.closedRangesOnly
      ? Math.min(this.#end, from + MAX_CLOSED_RANGE)
      : this.#end;
    const asked = {
      status: this.status,
      fresh: this.#needsFreshConnection,
      range: this.#askPlainly ? undefined : { from, end },
      wanted: { from: held.end, end: this.#end },
      anchored: (held.distinctive && from === held.from) || this.#lastRangeWasTrue,
    };
    // A Retry-After that another connection was given holds for this one too.
    if (!this.#hasAsked) await this.#wait((scope) => this.#recovery.rested(scope));
    this.#hasAsked = true;
    const checked = await this.#wait((scope) => this.#requests.ask(asked, scope));
    this.#needsFreshConnection = false;
    if (this.#askPlainly && this.#plain === 'testing') {
      checked.reply.close();
      [this.#plain, this.#askPlainly] = ['works', false];
      return;
    }
    if (checked.kind === 'range') this.#plain = 'untested';
    this.#enter(checked);
    if (this.#closed) throw CLOSED;
    // The server ignored the range. A speculative transfer gives up, rather than read from byte 0.
    if (this.#speculative && checked.kind === 'whole' && held.from > 0) this.#end = held.end;
  }

  /** Runs something that `close()` and the call's scope must both be able to stop. */
  async #wait<T>(work: (scope: AbortScope) => Promise<T>): Promise<T> {
    if (this.#closed) throw CLOSED;
    return underSignals([this.#scope], (scope) => work((this.#waiting = scope)));
  }

  /** The wanted part of the reply's next chunk, if it has one. */
  async #read(current: CheckedReply): Promise<Buffer | undefined> {
    const { reply, body, span } = current;
    const chunk = await body.next();
    if (chunk === null) return void this.#endOfReply(current);
    const from = this.#at;
    const spanEnd = span.end ?? Infinity;
    const joining = this.#position === this.#joinedAt;
    this.#at += chunk.length;
    if (joining && !(this.#held.agrees(from, chunk) && this.#comparison.agrees(from, chunk)))
      throw this.#mismatch(current);
    // Where only Content-Range bounds the body, its last chunk waits for proof that it is the last.
    const unproven = this.#at === spanEnd && reply.length === undefined;
    if (this.#at > spanEnd || (unproven && (await body.next())))
      throw joining
        ? unusableRange(reply, SURPLUS)
        : spoiledBytes(reply, SURPLUS, { from: this.#joinedAt, end: this.#position });
    const end = Math.min(this.#at, this.#end);
    if (end <= this.#position) return undefined;
    if (joining && this.#comparison.isUnverified(reply) && !this.#overlapSuffices()) {
      // `reauthorize` has replaced this reply's URL, so it can't be compared. Ask the new URL for these bytes.
      if (this.#requests.isOutdated(current)) {
        this.#recovery.note('old credentials');
        return void this.#leave();
      }
      await this.#wait((scope) => this.#comparison.verify(reply, scope));
    }
    const wanted =
      end - this.#position === chunk.length ? chunk : chunk.subarray(this.#position - from, end - from);
    this.#held.append(wanted);
    this.#comparison.remember(reply, this.#held);
    this.#recovery.noteProgress();
    if (this.#recovery.known.resumable) this.#tries.reached(end);
    if (end >= this.#end) this.#leave();
    return wanted;
  }

  /** Whether the reply has repeated enough of the held bytes to show that it is of the same file. */
  #overlapSuffices(): boolean {
    const held = this.#held;
    return held.end > 0 && (held.from === 0 || held.distinctive);
  }

  /** A range that differs may just have a wrong `Content-Range`. A whole file that differs has changed. */
  #mismatch({ reply, kind }: CheckedReply): Error {
    return kind === 'range'
      ? unusableRange(reply, 'sent a range that does not match the bytes before it')
      : sourceChanged(reply.request.target, 'its bytes differ from those that were read earlier', 'bytes');
  }

  #endOfReply({ reply, span, kind }: CheckedReply): void {
    if (this.#at < (span.end ?? this.#size ?? this.#position)) throw brokeOff(reply, this.#at);
    if (span.end === undefined) this.#end = this.#at;
    this.#lastRangeWasTrue = kind === 'range';
    this.#askPlainly = false;
    this.#leave();
  }

  #enter(checked: CheckedReply): void {
    this.#current = checked;
    const { resumable, ranges } = this.#recovery.known;
    const resumes = ranges === 'none' ? 'from the start' : 'by range';
    if (resumable) checked.reply.allowYield({ resumes, to: this.#yieldsTo, from: checked.span.from });
    this.#at = checked.span.from;
    this.#joinedAt = this.#position;
    this.#lastRangeWasTrue = false;
    this.#end = Math.min(this.#end, checked.span.total ?? Infinity);
    this.#unsubscribe = closedBy(this.#scope, checked);
  }

  #leave(): void {
    this.#unsubscribe();
    if (!this.#current) return;
    const short = this.#at > this.#current.span.from && this.#position - this.#joinedAt < this.#overlap;
    this.#shortReplies = short && this.#current.kind === 'range' ? this.#shortReplies + 1 : 0;
    if (this.#shortReplies >= 2) this.#overlap = Math.max(MIN_OVERLAP, this.#overlap / 4);
    this.#current.reply.close();
    this.#current = undefined;
  }

  close(): void {
    this.#closed = true;
    this.#waiting?.abort(CLOSED);
    this.#leave();
  }
}
