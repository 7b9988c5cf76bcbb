// One version of a remote file, pinned by the first reply. Every byte that it gives is of that version.
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { closeQuietly, peeked, startingWith, type Chunks } from '../../base/chunks/chunks.js';
import { deadlineOf } from '../../base/waiting/deadline.js';
import type { Setback } from '../../scheduler/ranges.js';
import type { CompressionFormat } from '../../base/inflate/inflate.js';
import { OVERLAP, Overlap } from '../../base/chunks/overlap.js';
import type { FetchCall } from '../../http/call.js';
import { decoded } from '../../http/exchange/content-coding.js';
import type { Reply } from '../../http/exchange/reply.js';
import type { ReplyInfo } from '../../http/headers/response-info.js';
import type { Offer } from '../../http/pool/take-back.js';
import type { ReplyHead } from '../../http/errors/reply-error.js';
import { pathnameOf, type Target } from '../../http/url.js';
import type { Finding } from '../../recovery/findings.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { Known } from '../../recovery/terms.js';
import { Tries } from '../../recovery/tries.js';
import type { Span } from '../verify/content-range.js';
import { LaterRequests } from './range-requests.js';
import { SourceComparison } from '../verify/compare-sources.js';
import type { CheckedReply } from './send-checked-request.js';
import { Transfer, type TransferStart } from './transfer.js';
import { isRangeable, type FileTraits } from './traits.js';
import type { Version } from '../verify/validators.js';

function supportShownBy({ status, headers }: Reply): Known['ranges'] {
  const units = String(headers['accept-ranges']);
  if (status === 206 || /\bbytes\b/i.test(units)) return 'offered';
  return /\bnone\b/i.test(units) ? 'none' : 'untried';
}

/** How many finished transfers are remembered for one that may go on from there. */
const MAX_REMEMBERED = 32;

export class RemoteFile {
  readonly info: ReplyInfo;
  readonly version: Version;
  readonly resumable: boolean;
  readonly requests: LaterRequests;
  readonly comparison: SourceComparison;
  readonly recovery: Recovery;
  readonly scope: AbortScope;
  readonly overlap = OVERLAP;
  /** Where the redirects led. */
  readonly target: Target;
  /** The path of that. A URL from `reauthorize` stands for the caller's own, since its path may hold a token. */
  readonly stablePath: string;
  readonly #call: FetchCall;
  #first: CheckedReply;
  #discarded = false;
  readonly #firstTries: Tries;
  readonly #codings: readonly CompressionFormat[];
  /** Set by `peekContent`. */
  #content: Chunks | undefined;
  #recent: TransferStart[] = [];

  constructor(call: FetchCall, recovery: Recovery, tries: Tries, first: CheckedReply, traits: FileTraits) {
    const { reply, span } = first;
    const { resumable, codings } = traits;
    const { validator, trust } = traits.version;
    this.info = traits.info;
    this.version = { ...traits.version, size: span.total };
    this.resumable = resumable;
    this.requests = new LaterRequests(call, recovery, this.version, reply.request);
    this.comparison = new SourceComparison(this.requests, recovery, trust === 'append-only');
    if (first.sample) this.comparison.remember(reply, first.sample);
    this.recovery = recovery;
    this.scope = call.scope;
    this.target = reply.request.target;
    this.stablePath = pathnameOf(
      this.target === call.credentials.request.target ? call.request.target : this.target,
    );
    this.#call = call;
    this.#first = first;
    this.#firstTries = tries;
    this.#codings = codings;
    recovery.beginVersion({
      resumable,
      weakValidator: validator?.weak !== false,
      noValidator: !validator,
      inflating: this.decoding,
      ranges: supportShownBy(reply),
      rangeWorked: reply.status === 206,
      sendIfRange: !trust && validator?.weak === false && validator.name !== 'x-bz-file-id',
    });
  }

  get redirected(): boolean {
    return this.stablePath !== pathnameOf(this.#call.request.target);
  }

  get deadline(): number {
    return deadlineOf(this.#call.settings);
  }

  get decoding(): boolean {
    return this.#codings.length > 0;
  }

  /** The length of the content, which is unknown while it is being decoded. */
  get size(): number | undefined {
    return this.decoding ? undefined : this.version.size;
  }

  /** What the first reply holds, before any decoding. */
  get firstSpan(): Span {
    return this.#first.span;
  }

  get firstReply(): ReplyHead {
    return this.#first.reply;
  }

  /** Whether the first reply holds all of the file. */
  get startsWhole(): boolean {
    return this.#first.kind === 'whole';
  }

  /** Whether separate requests may fetch separate stretches of the content, as far as is known. */
  get seekable(): boolean {
    return this.resumable && !this.decoding && this.recovery.known.ranges !== 'none';
  }

  /** Why ranges can't be used. */
  get obstacle(): Finding {
    if (!isRangeable(this.#call.request)) return 'own request';
    if (this.decoding) return 'compressed';
    if (!this.resumable) return 'no validator';
    return this.size === undefined ? 'no length' : 'no ranges';
  }

  get attemptsAllowed(): number {
    if (!this.seekable || this.recovery.resting) return 0;
    return this.recovery.known.ranges === 'offered' ? Infinity : 1;
  }

  /** The whole content, decoded. This, `firstBytes`, `probedBytes` or `discard` takes the first reply, once. */
  content(): Chunks {
    return this.#content ?? decoded(this.firstBytes(0, Infinity), this.#codings, this.#first.reply);
  }

  /** The start of what `content()` will give. After this, only that may take the first reply. */
  async peekContent(length: number): Promise<Buffer> {
    const { start, failure, chunks } = await peeked(this.content(), length);
    this.#content = chunks;
    if (failure) throw failure.error;
    return start;
  }

  /** The start of the first reply's body, as far as that comes. Whoever reads it later meets any failure. */
  async peekFirstReply(length: number): Promise<Buffer> {
    const { start, chunks } = await peeked(this.#first.body, length);
    this.#first = { ...this.#first, body: chunks };
    return start;
  }

  /** The undecoded bytes from `from` up to `end`, starting with the first reply if that holds the overlap. */
  firstBytes(from: number, end: number, held: Overlap = new Overlap(from)): Transfer {
    const usable = !this.#discarded && this.#first.span.from <= held.from;
    if (!usable) this.discard();
    return this.#start(
      { held, end, tries: this.#firstTries },
      'other calls',
      usable ? this.#first : undefined,
    );
  }

  /** The bytes of a first reply that is only a range. It is never raced, so it makes way as later ranges do. */
  probedBytes(): Transfer {
    const { from, end } = this.#first.span;
    const start = { held: new Overlap(from), end: end as number, tries: this.#firstTries };
    return this.#start(start, 'any request', this.#first);
  }

  /**
   * The same by requests of its own. Without `held`, it joins on to a transfer that ended at `from`, if any did.
   * If that was a speculative one, this one inherits its count of tries.
   */
  bytes(from: number, end: number, held?: Overlap): Transfer {
    const before = this.#recent.findLast((start) => start.held.end === from && start.held.from < from);
    const tries = before?.speculative ? before.tries : new Tries(this.#call.settings);
    return this.#start({ held: (held ?? before?.held)?.copy() ?? new Overlap(from), end, tries });
  }

  attempt(from: number, end: number): Transfer {
    return this.#start({
      held: new Overlap(from),
      end,
      tries: new Tries(this.#call.settings),
      speculative: true,
    });
  }

  #start(asked: TransferStart, yieldsTo: Offer['to'] = 'any request', first?: CheckedReply): Transfer {
    // A file that grows is read only as far as it reached at first.
    const start = { ...asked, end: Math.min(asked.end, this.version.size ?? Infinity) };
    this.#recent = [...this.#recent.slice(1 - MAX_REMEMBERED), start];
    return new Transfer(this, start, this.#call.kind === 'download' ? 'its comparison' : yieldsTo, first);
  }

  report(setback: Setback): void {
    this.recovery.note(setback === 'reads through' ? this.obstacle : setback);
  }

  /** Passes over a chunk of the first reply, unless that holds `position`. Whoever reads on meets any failure again. */
  async skipChunk(position: number): Promise<'skipped' | 'reached' | 'ended'> {
    const first = this.#first;
    const chunk = await first.body.next().catch(ignore);
    if (!chunk) return 'ended';
    const from = first.span.from + chunk.length;
    this.#first =
      from > position
        ? { ...first, body: startingWith(chunk, first.body) }
        : { ...first, span: { ...first.span, from } };
    return from > position ? 'reached' : 'skipped';
  }

  discard(): void {
    this.#discarded = true;
    this.#first.reply.close();
    if (this.#content) void closeQuietly(this.#content);
  }
}
