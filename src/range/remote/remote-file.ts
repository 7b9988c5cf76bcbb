// One version of a remote file, pinned by the first reply. Every byte that it gives is of that version.
import type { AbortScope } from '../../base/abort.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import type { Setback } from '../../base/ranges/ranges.js';
import type { CompressionFormat } from '../../base/chunks/inflate/inflate.js';
import { OVERLAP, Overlap } from '../../base/ranges/overlap.js';
import type { Call } from '../../http/call.js';
import { codingsOf, decoded, isCoded } from '../../http/content-coding.js';
import type { Reply } from '../../http/exchange.js';
import { namesOf } from '../../http/headers/filename.js';
import { replyInfoOf, type ReplyInfo } from '../../http/headers/response-info.js';
import type { Request } from '../../http/request.js';
import type { Target } from '../../http/url.js';
import type { Finding } from '../../recovery/findings.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { Known } from '../../recovery/terms.js';
import { Tries } from '../../recovery/tries.js';
import type { Span } from './content-range.js';
import { RangeRequests } from './range-requests.js';
import { SameFileProof } from './same-file.js';
import type { CheckedReply } from './send-checked-request.js';
import { Transfer, type TransferStart } from './transfer.js';
import { codingOf, validatorOf, vouchesForBytes, type Validator, type Version } from './version.js';

/** What the caller of `download()` has said about the file. */
export interface Expectations {
  /** The name that it is saved under, which may say that it is an archive. */
  readonly name?: string | undefined;
  /** The whole of it will be checked against a digest. */
  readonly checksummed?: boolean | undefined;
}

/** What a first reply's head settles, before it is known which bytes the reply holds. */
export interface FileTraits {
  readonly info: ReplyInfo;
  /** The content codings to undo. */
  readonly codings: readonly CompressionFormat[];
  readonly validator: Validator | undefined;
  readonly resumable: boolean;
}

/** Only a GET can be repeated without effect. */
export function isRepeatable({ method, body }: Request): boolean {
  return method === 'GET' && (body?.repeatable ?? true);
}

/** With a `Range` of the caller's own, the reply is the content, and its offsets are not ours to use. */
export function isRangeable(request: Request): boolean {
  return isRepeatable(request) && request.headers['range'] === undefined;
}

export function traitsOf(reply: Reply, { request, settings }: Call, expected: Expectations): FileTraits {
  const { decompress } = settings;
  const info = replyInfoOf(reply);
  const codings =
    decompress === false || !isCoded(reply.headers)
      ? []
      : codingsOf(
          reply,
          decompress ? undefined : { type: info.contentType, names: namesOf(reply, expected.name) },
        );
  const validator = validatorOf(reply.headers, expected.checksummed ?? false);
  const resumable = isRangeable(request) && vouchesForBytes(validator, reply, codings.length > 0);
  return { info, codings, validator, resumable };
}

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
  readonly requests: RangeRequests;
  readonly proof: SameFileProof;
  readonly recovery: Recovery;
  readonly scope: AbortScope;
  readonly overlap = OVERLAP;
  /** Where the redirects led. */
  readonly target: Target;
  readonly #call: Call;
  readonly #first: CheckedReply;
  readonly #firstTries: Tries;
  readonly #codings: readonly CompressionFormat[];
  #recent: TransferStart[] = [];

  constructor(call: Call, recovery: Recovery, tries: Tries, first: CheckedReply, traits: FileTraits) {
    const { reply, span } = first;
    const { validator, resumable, codings } = traits;
    this.info = traits.info;
    this.version = { size: span.total, validator, coding: codingOf(reply.headers) };
    this.resumable = resumable;
    this.requests = new RangeRequests(call, recovery, this.version, reply.request);
    this.proof = new SameFileProof(this.requests, recovery);
    this.recovery = recovery;
    this.scope = call.scope;
    this.target = reply.request.target;
    this.#call = call;
    this.#first = first;
    this.#firstTries = tries;
    this.#codings = codings;
    recovery.beginVersion({
      resumable,
      weakValidator: validator?.weak === true,
      inflating: this.decoding,
      ranges: supportShownBy(reply),
      rangeWorked: reply.status === 206,
      sendIfRange: validator?.weak === false,
    });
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

  /** Whether the first reply holds all of the file. */
  get startsWhole(): boolean {
    return this.#first.kind === 'whole';
  }

  /** Whether separate requests may fetch separate stretches of the content, as far as is known. */
  get seekable(): boolean {
    return this.resumable && !this.decoding && this.recovery.known.ranges !== 'none';
  }

  /** Why that is not so, or not of use. */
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

  /** The whole content, decoded. This, `firstBytes` or `discard` takes the first reply, once. */
  content(): Chunks {
    return decoded(this.firstBytes(0, Infinity), this.#codings, this.#first.reply);
  }

  /** The undecoded bytes from `from` up to `end`, starting with the first reply if that holds the overlap. */
  firstBytes(from: number, end: number, held: Overlap = new Overlap(from)): Transfer {
    const usable = this.#first.span.from <= held.from;
    if (!usable) this.discard();
    return this.#start({ held, end, tries: this.#firstTries }, usable ? this.#first : undefined);
  }

  /**
   * The same by requests of its own. Without `held`, it joins on to a transfer that ended at `from`, if any did.
   * Where that was a speculative one that gave up, the tries that it used stay used.
   */
  bytes(from: number, end: number, held?: Overlap): Transfer {
    const before = this.#recent.findLast((start) => start.held.end === from && start.held.from < from);
    const tries = before?.speculative ? before.tries : new Tries(this.#call.settings);
    return this.#start({ held: (held ?? before?.held)?.copy() ?? new Overlap(from), end, tries });
  }

  attempt(from: number, end: number): Chunks {
    return this.#start({
      held: new Overlap(from),
      end,
      tries: new Tries(this.#call.settings),
      speculative: true,
    });
  }

  #start(start: TransferStart, first?: CheckedReply): Transfer {
    this.#recent = [...this.#recent.slice(1 - MAX_REMEMBERED), start];
    return new Transfer(this, start, first);
  }

  report(setback: Setback): void {
    this.recovery.note(setback === 'reads through' ? this.obstacle : setback);
  }

  discard(): void {
    this.#first.reply.close();
  }
}
