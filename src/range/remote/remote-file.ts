// One version of a remote file, pinned by the first reply. Every byte that it gives is of that version.
import type { AbortScope } from '../../base/abort.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import type { Setback, Spreadable } from '../../base/ranges/extra-connections.js';
import type { CompressionFormat } from '../../base/chunks/inflate/inflate.js';
import { OVERLAP, Overlap } from '../../base/ranges/overlap.js';
import { ResponseError } from '../../base/errors.js';
import type { Call } from '../../http/call.js';
import { codingsOf, decoded, isCoded } from '../../http/content-coding.js';
import type { Reply } from '../../http/exchange.js';
import { namesOf } from '../../http/headers/filename.js';
import { replyInfoOf, type ReplyInfo } from '../../http/headers/response-info.js';
import type { Request } from '../../http/request.js';
import { Retry, asksTooLong, isTransient } from '../../http/retry.js';
import type { HttpSettings } from '../../http/settings.js';
import type { Target } from '../../http/url.js';
import type { Span } from './content-range.js';
import { Transfer, type Joinable, type TransferStart } from './join-replies.js';
import { SpoiledBytesError, isRemoteFault } from './range-errors.js';
import { RangeRequests, type RangeSupport } from './range-requests.js';
import type { CheckedReply } from './send-checked-request.js';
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

function supportShownBy({ status, headers }: Reply): RangeSupport {
  const units = String(headers['accept-ranges']);
  if (status === 206 || /\bbytes\b/i.test(units)) return 'offered';
  return /\bnone\b/i.test(units) ? 'none' : 'untried';
}

/** How many finished transfers are remembered for one that may go on from there. */
const MAX_REMEMBERED = 32;

export class RemoteFile implements Joinable, Spreadable {
  readonly info: ReplyInfo;
  readonly version: Version;
  readonly resumable: boolean;
  readonly requests: RangeRequests;
  readonly scope: AbortScope;
  readonly overlap = OVERLAP;
  /** Where the redirects led. */
  readonly target: Target;
  moved = false;
  readonly #settings: HttpSettings;
  readonly #first: CheckedReply;
  readonly #retry: Retry;
  readonly #codings: readonly CompressionFormat[];
  /** The latest transfers' last bytes. */
  #tails: Overlap[] = [];
  /** The tries of attempts that failed under way, by the offset that they reached. */
  readonly #spentTries = new Map<number, Retry>();

  constructor(call: Call, retry: Retry, first: CheckedReply, traits: FileTraits) {
    const { reply, span } = first;
    this.info = traits.info;
    this.version = { size: span.total, validator: traits.validator, coding: codingOf(reply.headers) };
    this.resumable = traits.resumable;
    this.scope = call.scope;
    this.target = reply.request.target;
    this.#settings = call.settings;
    this.#first = first;
    this.#retry = retry;
    this.#codings = traits.codings;
    this.requests = new RangeRequests(call, reply, this.version, supportShownBy(reply));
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
    return this.resumable && !this.decoding && this.requests.support !== 'none';
  }

  get attemptsAllowed(): number {
    if (!this.seekable || this.requests.resting) return 0;
    return this.requests.support === 'offered' ? Infinity : 1;
  }

  /** The whole content, decoded. This, `firstBytes` or `discard` takes the first reply, once. */
  content(): Chunks {
    return decoded(this.firstBytes(0, Infinity), this.#codings, this.#first.reply);
  }

  /** The undecoded bytes from `from` up to `end`, starting with the first reply if that holds the overlap. */
  firstBytes(from: number, end: number, held: Overlap = new Overlap(from)): Transfer {
    const usable = this.#first.span.from <= held.from;
    if (!usable) this.discard();
    return this.#start({ held, end, retry: this.#retry, first: usable ? this.#first : undefined });
  }

  /** The same by requests of its own. Without `held`, it joins on to a transfer that ended at `from`, if any did. */
  bytes(from: number, end: number, held?: Overlap): Transfer {
    const before = held ?? this.#tails.findLast((tail) => tail.end === from && tail.from < from);
    const retry = this.#spentTries.get(from) ?? new Retry(this.#settings);
    this.#spentTries.delete(from);
    return this.#start({ held: before?.copy() ?? new Overlap(from), end, retry });
  }

  #start(start: TransferStart): Transfer {
    this.#tails = [...this.#tails.slice(1 - MAX_REMEMBERED), start.held];
    return new Transfer(this, start);
  }

  attempt(from: number, end: number): Chunks {
    const retry = new Retry(this.#settings);
    const transfer = this.#start({ held: new Overlap(from), end, retry, optional: true });
    const giveUp = (error: unknown): null => {
      if (!isRemoteFault(error) || error instanceof SpoiledBytesError) throw error;
      if (transfer.position > from) this.#spentTries.set(transfer.position, retry);
      else if (this.#rulesOutRanges(error)) this.requests.support = 'none';
      return null;
    };
    return { next: () => transfer.next().catch(giveUp), close: () => transfer.close() };
  }

  /** Whether an attempt that brought nothing shows that reading on is the better way. */
  #rulesOutRanges(error: unknown): boolean {
    const neverPromised = this.requests.support === 'untried' || this.version.validator?.weak === true;
    const refusedForGood = error instanceof ResponseError && (!isTransient(error) || asksTooLong(error));
    return refusedForGood || (neverPromised && !this.requests.worked);
  }

  report(setback: Setback): void {
    const reason = setback === 'seam mismatch' ? 'range-unusable' : 'connection-needed';
    this.#settings.events.fallback({ reason, text: setback }, 'Going on without that connection');
  }

  discard(): void {
    this.#first.reply.close();
  }
}
