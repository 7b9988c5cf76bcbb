// Judges from a reply's head which bytes it holds, and whether they are of the same version of the file.
import type { Extent } from '../../base/extents.js';
import { isCoded } from '../../http/exchange/content-coding.js';
import type { Reply } from '../../http/exchange/reply.js';
import { valueOf } from '../../http/headers/reply-headers.js';
import type { ReplyHead } from '../../http/errors/reply-error.js';
import { pathnameOf } from '../../http/url.js';
import { parseContentRange, unsatisfiedTotal, type Span } from './content-range.js';
import { codingOf, isHtml, pinnedHeaders, repeatsValidator, type Version } from './validators.js';

/** The range that was requested, and what is known of the file already. */
export interface RangeRequest {
  /** The `Range` that was sent, if any. A negative `from` counts from the end. */
  readonly range: Extent | undefined;
  /** What is wanted of the reply: the range without its overlap. */
  readonly wanted: Extent;
  /** An overlap will show where the reply's bytes come from, so its head need not. */
  readonly anchored: boolean;
  /** The file's length, if it is known. */
  readonly size: number | undefined;
  /** The version that an earlier reply has pinned. */
  readonly version?: Version | undefined;
}

/** How much a reply must hold to be of use. A prefix will do where the rest can be asked for. */
export type RequiredCoverage = 'whole file' | 'whole range' | 'range prefix';

export type Verdict =
  /** The body is the file from its first byte to its last. */
  | { readonly kind: 'whole'; readonly span: Span }
  /** The body is a range that holds the first wanted byte. */
  | { readonly kind: 'range'; readonly span: Span }
  /** A plain request may still serve. `terse` means that the same range may too, without `If-Range`. */
  | { readonly kind: 'unusable'; readonly reason: string; readonly terse?: boolean }
  /** With `onlyValidator`, nothing else has changed, so this may be another server's copy of the same file. */
  | { readonly kind: 'changed'; readonly reason: string; readonly onlyValidator?: boolean };

export type Head = Pick<Reply, 'status' | 'headers' | 'length'> & Partial<Pick<ReplyHead, 'request'>>;

/** How servers answer a range that they can't or won't serve. */
export const RANGE_REFUSALS: ReadonlySet<number> = new Set([400, 405, 406, 416, 501]);

const unusable = (reason: string): Verdict => ({ kind: 'unusable', reason });
const changed = (reason: string): Verdict => ({ kind: 'changed', reason });
const whole = (size: number | undefined): Verdict => ({
  kind: 'whole',
  span: { from: 0, end: size, total: size },
});

/** Whether a file of this length can still be the one that is being read. */
function keepsLength(total: number, { size, version }: RangeRequest): boolean {
  return size === undefined || total === size || (version?.trust === 'append-only' && total > size);
}

function lengthChanged(total: number | undefined, { size = 0 }: RangeRequest): Verdict {
  if (total === undefined || total < size) return changed(`its length is no longer ${size}`);
  return changed(
    `it has grown from ${size} to ${total} bytes. If bytes are only ever added to it, read it with appendOnly: true`,
  );
}

function judgeStatus({ status, headers }: Head, asked: RangeRequest): Verdict | undefined {
  if (status === 412) return changed('a condition of the request no longer holds');
  const total = status === 416 ? unsatisfiedTotal(valueOf(headers, 'content-range')) : undefined;
  if (total !== undefined && !keepsLength(total, asked)) return lengthChanged(total, asked);
  const holdsContent = asked.range ? status === 200 || status === 203 || status === 206 : status < 300;
  return holdsContent ? undefined : unusable(`answered a range with status ${status}`);
}

function validatorChanged(name: string, { status, headers, length }: Head, asked: RangeRequest): Verdict {
  const total =
    parseContentRange(valueOf(headers, 'content-range'))?.total ?? (status === 200 ? length : undefined);
  if (total !== undefined && !keepsLength(total, asked)) return lengthChanged(total, asked);
  return { kind: 'changed', reason: `its ${name} has changed`, onlyValidator: true };
}

function judgeVersion(head: Head, asked: RangeRequest): Verdict | undefined {
  const { status, headers } = head;
  const { range, version } = asked;
  if (!version?.validator && !version?.trust) return undefined;
  // A 206 to If-Range may leave out what the client knows already (RFC 9110, 15.3.7).
  const doubt = (reason: string): Verdict =>
    range
      ? { kind: 'unusable', reason: `answered a range, but ${reason}`, terse: status === 206 }
      : changed(reason);
  if (status === 200 && !version.html && isHtml(headers) && !repeatsValidator(headers, version.validator))
    return changed('it now sends an HTML page, as a login page or a captive portal does');
  for (const [name, value] of version.validator && !version.trust ? pinnedHeaders(version.validator) : []) {
    const now = valueOf(headers, name);
    if (now === undefined) return doubt(`its reply has no ${name} any more`);
    if (now !== value) return validatorChanged(name, head, asked);
  }
  return codingOf(headers) === version.coding ? undefined : doubt('its Content-Encoding has changed');
}

/** A 200 with no `Content-Range` is the whole file, or a range from a server that forgot to say so. */
function locateUnlabelled({ headers, length }: Head, asked: RangeRequest): Verdict {
  const { range, size, anchored } = asked;
  const askedForAll = !range || (range.from === 0 && range.end >= (size ?? Infinity));
  if (askedForAll || (length !== undefined && size !== undefined && keepsLength(length, asked)))
    return whole(length);
  if (length === undefined) return unusable('answered a range with status 200 and no length');
  const rangeLength = range.from < 0 ? -range.from : Math.min(range.end, size ?? Infinity) - range.from;
  // A reply that is longer than the prefix or suffix asked for is the whole file. For a range in the middle,
  // it could also be everything from there on.
  if (size === undefined && range.from <= 0 && length > rangeLength) return whole(length);
  if (anchored && size !== undefined && length === rangeLength && !isCoded(headers))
    return { kind: 'range', span: { from: range.from, end: range.from + length, total: size } };
  return unusable('answered a range with status 200, so it is unclear which bytes these are');
}

/** Which bytes the reply says that it holds. */
function locate(head: Head, asked: RangeRequest): Verdict {
  const { status, headers, length } = head;
  const span = parseContentRange(valueOf(headers, 'content-range'));
  if (!span) {
    return status === 206
      ? unusable('sent a range whose Content-Range is missing or invalid')
      : locateUnlabelled(head, asked);
  }
  const coversAll = span.from === 0 && span.end === span.total;
  const lengthFits = length === (span.end as number) - span.from;
  // A server that compresses each range anew keeps the plain file's Content-Range.
  const lengthUnstated = length === undefined && !isCoded(headers);
  if (lengthFits || (lengthUnstated && (status === 206 || coversAll)))
    return { kind: coversAll ? 'whole' : 'range', span };
  const labelIsIrrelevant =
    status !== 206 &&
    (length === undefined ? coversAll : length === span.total || (coversAll && !asked.range));
  return labelIsIrrelevant ? whole(length) : unusable('sent a Content-Range that does not match its length');
}

function judgeCoverage(span: Span, { range, wanted }: RangeRequest, coverage: RequiredCoverage): Verdict {
  const { total } = span;
  const end = span.end as number;
  if (coverage === 'whole file') return unusable('sent a range of a compressed stream');
  if (wanted.from < 0 && total === undefined) return unusable('sent the end of a file without its length');
  const from = wanted.from < 0 ? Math.max(0, (total as number) + wanted.from) : wanted.from;
  const overlapStart = range && range.from >= 0 ? range.from : from;
  const holdsStart = span.from <= overlapStart && (from < end || from === total);
  if (!holdsStart) return unusable(`sent bytes ${span.from}-${end - 1} when asked for byte ${overlapStart}`);
  const holdsAll = end >= Math.min(wanted.end, total ?? Infinity);
  return holdsAll || coverage === 'range prefix'
    ? { kind: 'range', span }
    : unusable('sent only a part of the file');
}

/** The one judgement of a reply to a GET, whatever the server made of our `Range` and `If-Range`. */
export function judgeReply(
  head: Head,
  asked: RangeRequest,
  coverage: RequiredCoverage = 'range prefix',
): Verdict {
  const verdict = judgeStatus(head, asked) ?? judgeVersion(head, asked) ?? locate(head, asked);
  if (verdict.kind === 'unusable' || verdict.kind === 'changed') return verdict;
  const { size, wanted, version } = asked;
  // Another URL may have a longer file under the same validator. With no overlap, only the total would show that.
  const moved = version && head.request && pathnameOf(head.request.target) !== version.path;
  if (
    moved &&
    verdict.kind === 'range' &&
    verdict.span.total === undefined &&
    size !== undefined &&
    !asked.anchored
  )
    return unusable("sent a range from another URL, without the file's length");
  // A reply that does not state the file's length has the known one only if it is provably of that version.
  const mayDiffer = version && (version.trust === 'append-only' || (!version.trust && !version.validator));
  const { from, total = mayDiffer ? undefined : size, end = total } = verdict.span;
  const fits =
    total === undefined ? size === undefined || version?.trust === 'append-only' : keepsLength(total, asked);
  if (!fits || (total !== undefined && (end as number) > total))
    return lengthChanged(total === size ? end : total, asked);
  if (version && total !== undefined && total < wanted.from) return changed('it has become shorter');
  return verdict.kind === 'whole' ? whole(total) : judgeCoverage({ from, end, total }, asked, coverage);
}
