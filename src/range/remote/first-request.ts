// The first request for a remote file: as a range where that helps, and plainly where a range is no good.
import type { AbortScope } from '../../base/waiting/abort.js';
import { SourceChangedError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { Overlap } from '../../base/chunks/overlap.js';
import { RequestStatus } from '../../base/waiting/request-status.js';
import type { FetchCall } from '../../http/call.js';
import { pageOf } from '../../http/errors/error-page.js';
import type { Reply } from '../../http/exchange/reply.js';
import { valueOf } from '../../http/headers/reply-headers.js';
import { isRepeatable, type Request } from '../../http/exchange/request.js';
import type { Finding } from '../../recovery/findings.js';
import { sourceChanged, unusableRange } from '../../recovery/range-errors.js';
import { Recovery } from '../../recovery/recovery.js';
import type { Attempt, RangePlace, RangeShape } from '../../recovery/terms.js';
import { Tries } from '../../recovery/tries.js';
import { narrowRange } from './narrow-range.js';
import { MAX_CLOSED_RANGE, parseContentRange, sizeInRefusal } from '../verify/content-range.js';
import { isPageOf, refusalBehind, withinDeadline } from '../verify/detect-error-page.js';
import type { RangeRequest, RequiredCoverage } from '../verify/judge-reply.js';
import { RemoteFile } from './remote-file.js';
import { checkedReply, opaqueReply, withSample } from './send-checked-request.js';
import { isRangeable, offersCompression, traitsOf, type Expectations, type FileTraits } from './traits.js';

const PLAIN: RangeRequest = {
  range: undefined,
  wanted: { from: 0, end: Infinity },
  anchored: false,
  size: undefined,
};
const FIRST_BYTE: Extent = { from: 0, end: 1 };

/** What an earlier call has saved. */
export interface SavedBytes {
  /** The bytes before the range that is wanted. */
  readonly held: Overlap;
  /** The length that the file had. */
  readonly size: number;
  /** Only the expected digest vouches for them. */
  readonly onDigest: boolean;
  areOf(remote: RemoteFile): boolean;
}

/** A range to start with. */
export interface FirstRange {
  /** A negative `from` counts from the end, and `end` may be `Infinity`. */
  readonly wanted: Extent;
  readonly saved?: SavedBytes | undefined;
}

function requiredCoverage({ codings, resumable }: FileTraits, { headers }: Reply): RequiredCoverage {
  if (codings.length > 0) return 'whole file';
  const knowsTotal = parseContentRange(valueOf(headers, 'content-range'))?.total !== undefined;
  return resumable && knowsTotal ? 'range prefix' : 'whole range';
}

function ignoresRange({ info, firstSpan, version }: RemoteFile, { range }: RangeRequest): boolean {
  if (!range || info.status === 206 || firstSpan.from > 0) return false;
  return range.from !== 0 || range.end < (version.size ?? 0);
}

/** One way to ask for the first reply. */
interface Step {
  readonly asked: RangeRequest;
  readonly shape: RangeShape;
  /** Set if the range goes on from these. */
  readonly saved?: SavedBytes | undefined;
  readonly fresh?: boolean;
  /** For the last resort: the refusal of the plain request. */
  readonly refusal?: unknown;
}

/** Where a range lies in a file of this size. One from byte 0 is as good as a plain request, so it does not matter. */
function placeOf(range: Extent | undefined, size: number | undefined): RangePlace {
  if (!range || range.from <= 0 || size === undefined) return 'unknown';
  if (size <= range.from) return size === range.from ? 'at the end' : 'past the end';
  return size < range.end && range.end < Infinity ? 'across the end' : 'unknown';
}

const PLAIN_STEP: Step = { asked: PLAIN, shape: 'none' };

function isShortClosedRange({ range }: RangeRequest): boolean {
  return range !== undefined && range.from >= 0 && range.end - range.from <= MAX_CLOSED_RANGE;
}

/** The same request for a server that takes only closed ranges. A suffix needs the size first. */
function lastResort(original: RangeRequest, refusal: unknown): Step {
  const { from, end } = original.range ?? original.wanted;
  const range = { from, end: Math.min(end, from + MAX_CLOSED_RANGE) };
  return {
    asked: from < 0 ? { ...PLAIN, range: FIRST_BYTE } : { ...original, range },
    shape: 'last resort',
    refusal,
  };
}

/** Opens remote files for one call, under one count of tries. */
export class RemoteOpener {
  readonly recovery: Recovery;
  readonly tries: Tries;
  readonly #call: FetchCall;
  readonly #expected: Expectations;

  constructor(call: FetchCall, expected: Expectations = {}) {
    const { request, settings } = call;
    const facts = { repeatable: isRepeatable(request), rangeable: isRangeable(request) };
    this.recovery = new Recovery(call, facts);
    this.tries = new Tries(settings);
    this.#call = call;
    this.#expected = expected;
  }

  /** Asks for the whole file. */
  whole(): Promise<RemoteFile> {
    return this.#open(PLAIN, 'none');
  }

  /**
   * Resolves with a file whose first reply holds the start of the range, be it as part of the whole. Unless the
   * saved bytes are of that file, it is the whole.
   */
  async range({ wanted, saved }: FirstRange): Promise<RemoteFile> {
    const { request, settings } = this.#call;
    if (!isRangeable(request)) return this.#wholeBecause('own request');
    if (settings.decompress === false && offersCompression(request) && !saved)
      return this.#wholeBecause('compressed');
    const range = { from: saved?.held.from ?? wanted.from, end: wanted.end };
    const asked = { range, wanted, anchored: saved?.held.distinctive ?? false, size: saved?.size };
    if (range.from >= 0 && range.end < Infinity) return this.#open(asked, 'closed', saved);
    return this.#narrowRange(await this.#open(asked, 'open'), wanted, true);
  }

  /** Asks for so many bytes, from the end if negative, of a file that can be read on by ranges. Else it asks for all. */
  async probe(length: number): Promise<RemoteFile> {
    const { request } = this.#call;
    if (!isRangeable(request)) return this.#wholeBecause('own request');
    if (offersCompression(request)) return this.#wholeBecause('compressed');
    const range = length < 0 ? { from: length, end: Infinity } : { from: 0, end: length };
    let remote = await this.#open({ ...PLAIN, range, wanted: range }, 'probe');
    if (remote.seekable) remote = await this.#narrowRange(remote, range, false);
    if (remote.startsWhole) return remote;
    if (!remote.seekable || remote.size === undefined) {
      remote.discard();
      return this.#wholeBecause(remote.obstacle);
    }
    // A probe that is answered counts as progress, so later requests wait out an outage.
    this.recovery.noteProgress();
    return remote;
  }

  #wholeBecause(finding: Finding): Promise<RemoteFile> {
    this.recovery.note(finding);
    return this.whole();
  }

  #narrowRange(remote: RemoteFile, wanted: Extent, maySkip: boolean): Promise<RemoteFile> {
    return narrowRange(remote, {
      wanted,
      maySkip,
      ask: (asked, scope, status) => this.#ask(asked, scope, { status }),
    });
  }

  async #open(original: RangeRequest, shape: RangeShape, saved?: SavedBytes): Promise<RemoteFile> {
    const { scope, credentials } = this.#call;
    let step: Step = { asked: original, shape, saved };
    let closedRangeRefused = false;
    const status = new RequestStatus('needed');
    for (;;) {
      const used = credentials.request;
      try {
        if (step.shape === 'last resort') return this.#accept(await this.#askAsLastResort(step), step);
        const { asked, fresh } = step;
        const remote = await (step.shape === 'cut'
          ? withinDeadline(this.#call, (scope, status) => this.#ask(asked, scope, { status }))
          : this.#ask(asked, scope, { fresh, status }));
        const refusal = step.asked.range && (await refusalBehind(remote, this.#call));
        if (!refusal) return this.#accept(remote, step);
        remote.discard();
        [step, closedRangeRefused] = [PLAIN_STEP, true];
        throw refusal.error;
      } catch (error) {
        this.tries.excuse(status.takeTimeInLine());
        // A reply of another version still shows that closed ranges work.
        if (isShortClosedRange(step.asked) && !(error instanceof SourceChangedError))
          closedRangeRefused = true;
        const stated = saved || offersCompression(used) ? undefined : sizeInRefusal(error);
        // After a refusal, that may be the length of the refusal's own page.
        const size = stated === pageOf(step.refusal)?.length ? undefined : stated;
        const attempt: Attempt = {
          role: 'first request',
          range: step.shape,
          starts: placeOf(step.asked.range, size),
          closedRangeRefused,
          savedOnDigest: step.saved?.onDigest ?? false,
        };
        const { action, wait } = await this.recovery.recoverRequest(error, attempt, used, scope, this.tries);
        if (action === 'fail as before') throw step.refusal;
        if (action === 'ask plainly') step = PLAIN_STEP;
        if (action === 'ask for the size')
          step = { asked: { ...PLAIN, range: FIRST_BYTE, wanted: FIRST_BYTE, size }, shape: 'closed' };
        if (action === 'cut the range') {
          const range = { from: step.asked.range?.from as number, end: size as number };
          step = { asked: { ...step.asked, range }, shape: 'cut' };
        }
        if (action === 'ask closed range from 0') step = lastResort(PLAIN, step.refusal);
        if (action === 'ask closed range') step = { ...lastResort(original, error), saved };
        step = { ...step, fresh: wait === 'rechecks' };
      }
    }
  }

  /** A refusal is overruled only by a range that comes in time, and is not of the refusal's own page. */
  #askAsLastResort({ asked, fresh, refusal }: Step): Promise<RemoteFile> {
    return withinDeadline(this.#call, async (scope, status) => {
      const remote = await this.#ask(asked, scope, { fresh, status });
      const isFile = remote.info.status === 206 && !(await isPageOf(refusal, remote));
      scope.throwIfAborted();
      if (isFile) return remote;
      remote.discard();
      throw unusableRange(remote.firstReply, 'did not answer a closed range with one of the file');
    });
  }

  /** Throws if the reply is not of the saved version, and notes what it shows of the server's ranges. */
  #accept(remote: RemoteFile, { asked, shape, saved }: Step): RemoteFile {
    // The reply was judged by the saved length, so one of another version can't be used even if it is whole.
    if (saved && !saved.areOf(remote)) {
      remote.discard();
      const evidence = remote.size === saved.size && remote.resumable ? 'validator' : 'head';
      throw sourceChanged(remote.target, 'it is not the version whose bytes were saved', evidence);
    }
    if (shape === 'last resort') this.recovery.note('closed ranges only');
    if (ignoresRange(remote, asked))
      this.recovery.note(shape === 'closed' || shape === 'cut' ? 'range ignored' : 'open range ignored');
    return remote;
  }

  async #ask(
    asked: RangeRequest,
    scope: AbortScope,
    how: Pick<Request, 'fresh' | 'status'>,
  ): Promise<RemoteFile> {
    const { credentials } = this.#call;
    const used = credentials.request;
    let traits: FileTraits | undefined;
    const coverage = (reply: Reply): RequiredCoverage =>
      requiredCoverage((traits = traitsOf(reply, this.#call, this.#expected)), reply);
    const context = { request: { ...used, ...how }, call: this.#call, scope, coverage };
    let first = await (isRangeable(this.#call.request) ? checkedReply(context, asked) : opaqueReply(context));
    // If this throws, the call ends, and closes the reply.
    traits ??= traitsOf(first.reply, this.#call, this.#expected);
    if (traits.version.trust === 'append-only') first = await withSample(first);
    scope.throwIfAborted();
    credentials.noteSuccess(used);
    return new RemoteFile(this.#call, this.recovery, this.tries, first, traits);
  }
}
