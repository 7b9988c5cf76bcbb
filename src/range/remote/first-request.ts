// The first request for a remote file: as a range where that helps, and plainly where a range is no good.
import type { Overlap } from '../../base/ranges/overlap.js';
import type { Extent } from '../../base/extents.js';
import type { Call } from '../../http/call.js';
import { isCoded } from '../../http/content-coding.js';
import type { Reply } from '../../http/exchange.js';
import { followRedirects } from '../../http/follow-redirects.js';
import { tokensOf, valueOf } from '../../http/headers/reply.js';
import type { Request } from '../../http/request.js';
import type { Finding } from '../../recovery/findings.js';
import { Recovery } from '../../recovery/recovery.js';
import type { RangeShape } from '../../recovery/terms.js';
import { Tries } from '../../recovery/tries.js';
import { parseContentRange } from './content-range.js';
import type { RequiredCoverage, Question } from './judge-reply.js';
import {
  RemoteFile,
  isRangeable,
  isRepeatable,
  traitsOf,
  type Expectations,
  type FileTraits,
} from './remote-file.js';
import { checkedReply, requireContent, type CheckedReply } from './send-checked-request.js';

const PLAIN: Question = {
  range: undefined,
  wanted: { from: 0, end: Infinity },
  anchored: false,
  size: undefined,
};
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

function ignoresRange({ info, firstSpan, version }: RemoteFile, { range }: Question): boolean {
  if (!range || info.status === 206 || firstSpan.from > 0) return false;
  return range.from !== 0 || range.end < (version.size ?? 0);
}

function requiredCoverage({ codings, resumable }: FileTraits, { headers }: Reply): RequiredCoverage {
  if (codings.length > 0) return 'whole file';
  const knowsTotal = parseContentRange(valueOf(headers, 'content-range'))?.total !== undefined;
  return resumable && knowsTotal ? 'range prefix' : 'whole range';
}

/** Opens remote files for one call, under one count of tries. */
export class RemoteOpener {
  readonly recovery: Recovery;
  readonly tries: Tries;
  readonly #call: Call;
  readonly #expected: Expectations;

  constructor(call: Call, expected: Expectations = {}) {
    this.recovery = new Recovery(call.settings, isRepeatable(call.request));
    this.tries = new Tries(call.settings);
    this.#call = call;
    this.#expected = expected;
  }

  /** Asks for the whole file. */
  whole(): Promise<RemoteFile> {
    return this.#open(PLAIN, 'none');
  }

  /** Resolves with a file whose first reply holds the start of the range, be it as part of the whole. */
  async range({ wanted, saved }: FirstRange): Promise<RemoteFile> {
    const { request, settings } = this.#call;
    if (!isRangeable(request)) return this.#wholeBecause('own request');
    if (settings.decompress === false && offersCompression(request) && !saved)
      return this.#wholeBecause('compressed');
    const range = { from: saved?.held.from ?? wanted.from, end: wanted.end };
    const question = { range, wanted, anchored: saved?.held.distinctive ?? false, size: saved?.size };
    if (range.from >= 0 && range.end < Infinity) return this.#open(question, 'closed');
    return this.#closeIn(await this.#open(question, 'open'), wanted);
  }

  /** Asks for so many bytes, from the end if negative, of a file that can be read on by ranges. Else it asks for all. */
  async probe(length: number): Promise<RemoteFile> {
    const { request } = this.#call;
    if (!isRangeable(request)) return this.#wholeBecause('own request');
    if (offersCompression(request)) return this.#wholeBecause('compressed');
    const range = length < 0 ? { from: length, end: Infinity } : { from: 0, end: length };
    const remote = await this.#closeIn(await this.#open({ ...PLAIN, range, wanted: range }, 'probe'), range);
    if (remote.startsWhole) return remote;
    if (!remote.seekable || remote.size === undefined) {
      remote.discard();
      return this.#wholeBecause(remote.obstacle);
    }
    // The probe's bytes are the start of the transfer, though they may never be read.
    this.recovery.noteProgress();
    return remote;
  }

  #wholeBecause(finding: Finding): Promise<RemoteFile> {
    this.recovery.note(finding);
    return this.whole();
  }

  async #open(question: Question, range: RangeShape): Promise<RemoteFile> {
    const { request, scope } = this.#call;
    for (;;) {
      try {
        const remote = await (isRangeable(request) ? this.#ask(question) : this.#askOpaque());
        if (ignoresRange(remote, question))
          this.recovery.note(range === 'closed' ? 'range ignored' : 'open range ignored');
        return remote;
      } catch (error) {
        const action = await this.recovery.recover(
          error,
          { role: 'first request', range },
          scope,
          this.tries,
        );
        if (action === 'ask plainly') [question, range] = [PLAIN, 'none'];
      }
    }
  }

  /** Trades a reply that starts far too early for a closed range, now that the size is known. */
  async #closeIn(remote: RemoteFile, wanted: Extent): Promise<RemoteFile> {
    const { size, firstSpan } = remote;
    if (size === undefined || this.recovery.known.ranges === 'none') return remote;
    const range = { from: wanted.from < 0 ? size + wanted.from : wanted.from, end: size };
    if (range.from - firstSpan.from <= NEAR || range.from >= size) return remote;
    try {
      const closer = await this.#ask({ range, wanted: range, anchored: false, size });
      remote.discard();
      if (closer.firstSpan.from === 0) this.recovery.note('range ignored');
      return closer;
    } catch (error) {
      await this.recovery.recover(error, { role: 'closer range' }, this.#call.scope);
      return remote;
    }
  }

  async #ask(question: Question): Promise<RemoteFile> {
    let traits: FileTraits | undefined;
    const coverage = (reply: Reply): RequiredCoverage =>
      requiredCoverage((traits = traitsOf(reply, this.#call, this.#expected)), reply);
    const first = await checkedReply({ ...this.#call, coverage }, question);
    return new RemoteFile(this.#call, this.recovery, this.tries, first, traits as FileTraits);
  }

  async #askOpaque(): Promise<RemoteFile> {
    const { request, settings, scope } = this.#call;
    const reply = await followRedirects(request, settings, scope);
    requireContent(reply);
    // If this throws, the call ends, and closes the reply.
    const traits = traitsOf(reply, this.#call, this.#expected);
    return new RemoteFile(this.#call, this.recovery, this.tries, opaque(reply), traits);
  }
}
