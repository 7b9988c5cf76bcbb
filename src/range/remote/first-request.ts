// The first request for a remote file: as a range where that helps, and plainly where a range is no good.
import type { Overlap } from '../../base/ranges/overlap.js';
import { NotFoundError, NotModifiedError, ResponseError, SourceChangedError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { Call } from '../../http/call.js';
import { isCoded } from '../../http/content-coding.js';
import type { Reply } from '../../http/exchange.js';
import { followRedirects } from '../../http/follow-redirects.js';
import { tokensOf, valueOf } from '../../http/headers/reply.js';
import type { Request } from '../../http/request.js';
import { Retry, askedWait, isTransient } from '../../http/retry.js';
import { MalformedReplyError } from '../../http/transport-error.js';
import { parseContentRange } from './content-range.js';
import type { Appetite, Question } from './judge-reply.js';
import { UnusableRangeError, isRemoteFault, mayRefuseOnlyRanges } from './range-errors.js';
import {
  RemoteFile,
  isRangeable,
  isRepeatable,
  traitsOf,
  type Expectations,
  type FileTraits,
} from './remote-file.js';
import { checkedReply, requireContent, type CheckedReply } from './send-checked-request.js';

const EVERYTHING: Extent = { from: 0, end: Infinity };
/** Up to here, reading on in an open reply is quicker than a new request. */
const NEAR = 256 * 1024;

/** A range to start with. */
export interface FirstRange {
  /** A negative `from` counts from the end, and `end` may be `Infinity`. */
  readonly wanted: Extent;
  /** What an earlier call has saved: the bytes before `wanted`, and the length that the file had. */
  readonly saved?: { readonly held: Overlap; readonly size: number } | undefined;
}

/** A body that is the content in itself, whatever range it may be of something larger. */
function opaque(reply: Reply): CheckedReply {
  const range = isCoded(reply.headers)
    ? undefined
    : parseContentRange(valueOf(reply.headers, 'content-range'));
  const length = reply.length ?? (range && (range.end as number) - range.from);
  return { reply, body: reply, kind: 'whole', span: { from: 0, end: length, total: length } };
}

/** A server may compress the whole file and not a short range, or each range on its own. */
function offersCompression({ headers }: Request): boolean {
  return tokensOf(headers, 'accept-encoding').some((coding) => !coding.startsWith('identity'));
}

function appetiteOf({ codings, resumable }: FileTraits, { headers }: Reply): Appetite {
  if (codings.length > 0) return 'whole file only';
  const knowsTotal = parseContentRange(valueOf(headers, 'content-range'))?.total !== undefined;
  return resumable && knowsTotal ? 'any start' : 'all that is wanted';
}

/** Opens remote files for one call, under one count of tries. */
export class RemoteOpener {
  readonly retry: Retry;
  readonly #call: Call;
  readonly #expected: Expectations;

  constructor(call: Call, expected: Expectations = {}) {
    this.retry = new Retry(call.settings);
    this.#call = call;
    this.#expected = expected;
  }

  /** Asks for the whole file. */
  whole(): Promise<RemoteFile> {
    const { request, scope } = this.#call;
    const attempt = (): Promise<RemoteFile> =>
      isRangeable(request)
        ? this.#ask({ range: undefined, wanted: EVERYTHING, anchored: false, size: undefined })
        : this.#askOpaque();
    return isRepeatable(request) ? this.retry.run(scope, attempt) : attempt();
  }

  /** The same where ranges have failed, so that only a body that breaks off asks for one again. */
  async withoutRanges(): Promise<RemoteFile> {
    const remote = await this.whole();
    remote.requests.support = 'none';
    return remote;
  }

  /** Resolves with a file whose first reply holds the start of the range, be it as part of the whole. */
  async range({ wanted, saved }: FirstRange): Promise<RemoteFile> {
    const { request, settings } = this.#call;
    if (!isRangeable(request)) return this.whole();
    const rawBytesMayVary = settings.decompress === false && offersCompression(request) && !saved;
    if (rawBytesMayVary) return this.whole();
    const range = { from: saved?.held.from ?? wanted.from, end: wanted.end };
    const question = { range, wanted, anchored: saved?.held.distinctive ?? false, size: saved?.size };
    return range.from >= 0 && range.end < Infinity ? this.#closedRange(question) : this.#openRange(question);
  }

  /** Asks for so many bytes, from the end if negative, of a file that can be read on by ranges. Else it asks for all. */
  async probe(length: number): Promise<RemoteFile> {
    const { request } = this.#call;
    if (!isRangeable(request) || offersCompression(request)) return this.whole();
    const range = length < 0 ? { from: length, end: Infinity } : { from: 0, end: length };
    const remote = await this.#openRange({ range, wanted: range, anchored: false, size: undefined });
    if (remote.startsWhole) return remote;
    if (!remote.seekable || remote.size === undefined) {
      remote.discard();
      return this.whole();
    }
    // The probe's bytes are the start of the transfer, though they may never be read.
    remote.moved = true;
    return remote;
  }

  async #closedRange(question: Question): Promise<RemoteFile> {
    try {
      const remote = await this.retry.run(this.#call.scope, () => this.#ask(question));
      const { from, end } = question.range as Extent;
      const ignored = remote.info.status !== 206 && (from > 0 || end < (remote.version.size ?? 0));
      if (ignored && remote.firstSpan.from === 0) remote.requests.support = 'none';
      return remote;
    } catch (error) {
      if (error instanceof SourceChangedError) return this.whole();
      if (mayRefuseOnlyRanges(error) && !(error instanceof UnusableRangeError)) return this.withoutRanges();
      if (!(error instanceof UnusableRangeError)) throw error;
      // A 416 need not give the size, and doesn't say whether it counts coded bytes.
      return error.status === 416 ? this.whole() : this.withoutRanges();
    }
  }

  /** Some servers take only closed ranges, and refuse the others in any way. So these are tried just once. */
  async #openRange(question: Question): Promise<RemoteFile> {
    let remote: RemoteFile;
    try {
      remote = await this.#ask(question);
    } catch (error) {
      const aboutTheFile = error instanceof NotFoundError || error instanceof NotModifiedError;
      const refused = error instanceof ResponseError && !aboutTheFile && askedWait(error) === undefined;
      const mayBeTheRange = refused || error instanceof MalformedReplyError;
      const freeOfCharge = mayBeTheRange && !(isTransient(error) && this.retry.hasTriesLeft);
      if (!freeOfCharge) await this.retry.after(error, this.#call.scope);
      remote = await this.whole();
    }
    return this.#closeIn(remote, question.wanted);
  }

  /** Trades a reply that starts far too early for a closed range, now that the size is known. */
  async #closeIn(remote: RemoteFile, wanted: Extent): Promise<RemoteFile> {
    const { size, firstSpan, requests } = remote;
    if (size === undefined || requests.support === 'none') return remote;
    const range = { from: wanted.from < 0 ? size + wanted.from : wanted.from, end: size };
    if (range.from - firstSpan.from <= NEAR || range.from >= size) return remote;
    try {
      const closer = await this.#ask({ range, wanted: range, anchored: false, size });
      remote.discard();
      if (closer.firstSpan.from === 0) closer.requests.support = 'none';
      return closer;
    } catch (error) {
      if (!isRemoteFault(error)) throw error;
      requests.support = 'none';
      return remote;
    }
  }

  async #ask(question: Question): Promise<RemoteFile> {
    let traits: FileTraits | undefined;
    const appetite = (reply: Reply): Appetite =>
      appetiteOf((traits = traitsOf(reply, this.#call, this.#expected)), reply);
    const { request, settings, scope } = this.#call;
    const first = await checkedReply({ request, settings, scope, appetite }, question);
    return new RemoteFile(this.#call, this.retry, first, traits as FileTraits);
  }

  async #askOpaque(): Promise<RemoteFile> {
    const { request, settings, scope } = this.#call;
    const reply = await followRedirects(request, settings, scope);
    requireContent(reply);
    // If this throws, the call ends, and closes the reply.
    return new RemoteFile(this.#call, this.retry, opaque(reply), traitsOf(reply, this.#call, this.#expected));
  }
}
