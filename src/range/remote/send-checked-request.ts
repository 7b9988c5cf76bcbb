// Sends one request for a file or a range of it, and lets only a reply through that has passed judgement.
import type { AbortScope } from '../../base/waiting/abort.js';
import { peeked, type Chunks } from '../../base/chunks/chunks.js';
import { ConnectionError, ResponseError } from '../../base/errors.js';
import { OVERLAP, Overlap } from '../../base/chunks/overlap.js';
import type { Call } from '../../http/call.js';
import { isCoded } from '../../http/exchange/content-coding.js';
import type { Reply } from '../../http/exchange/reply.js';
import { followRedirects } from '../../http/follow-redirects.js';
import { valueOf } from '../../http/headers/reply-headers.js';
import type { Request } from '../../http/exchange/request.js';
import { badReply, type ReplyHead } from '../../http/errors/reply-error.js';
import { describe } from '../../http/url.js';
import { parseContentRange, rangeHeader, type Span } from '../verify/content-range.js';
import {
  RANGE_REFUSALS,
  judgeReply,
  type RequiredCoverage,
  type RangeRequest,
  type Verdict,
} from '../verify/judge-reply.js';
import { classify, isTransient } from '../../recovery/fault.js';
import {
  TerseRangeError,
  UnusableRangeError,
  sourceChanged,
  unusableRange,
} from '../../recovery/range-errors.js';

/** A reply that has passed, and what it holds. */
export interface CheckedReply {
  readonly reply: Reply;
  /** The reply's body, which is read in its place. */
  readonly body: Chunks;
  readonly kind: 'whole' | 'range';
  readonly span: Span;
  /** Its first bytes, if they have been read in advance. */
  readonly sample?: Overlap;
}

export interface RequestContext {
  readonly request: Request;
  readonly call: Call;
  readonly scope: AbortScope;
  /** Left out, a prefix of the range will do. */
  readonly coverage?: (reply: Reply) => RequiredCoverage;
}

/** How much of a range is held back until its length has proved right. */
const MAX_HELD_BACK = 64 * 1024;

export const brokeOff = (reply: Reply, position: number): ConnectionError =>
  new ConnectionError(`${describe(reply.request.target)} broke off at byte ${position}, before its end`);

export const SURPLUS = 'sent more bytes than it announced';

/** A 202 only promises the file, as a firewall's challenge does, and a 205 asks to clear a form. */
function requireContent(reply: Reply): void {
  if (reply.request.method !== 'GET' || (reply.status !== 202 && reply.status !== 205)) return;
  reply.close();
  throw badReply(reply, `answered with status ${reply.status}, which does not bring the file`);
}

function rejection(
  head: ReplyHead,
  verdict: Extract<Verdict, { reason: string }>,
  options?: ErrorOptions,
): Error {
  if (verdict.kind === 'changed')
    return sourceChanged(head.request.target, verdict.reason, verdict.onlyValidator ? 'validator' : 'head');
  return badReply(head, verdict.reason, options, verdict.terse ? TerseRangeError : UnusableRangeError);
}

async function send({ request, call, scope }: RequestContext, asked: RangeRequest): Promise<Reply> {
  const { range, version } = asked;
  if (!range) return followRedirects(request, call, scope);
  const headers = { ...request.headers, range: rangeHeader(range) };
  try {
    return await followRedirects({ ...request, headers }, call, scope);
  } catch (error) {
    if (!(error instanceof ResponseError) || isTransient(classify(error))) throw error;
    if (!RANGE_REFUSALS.has(error.status) && !(version && error.status === 412)) throw error;
    const head = { status: error.status, headers: Object.fromEntries(error.headers), length: undefined };
    const verdict = judgeReply(head, asked);
    throw 'reason' in verdict ? rejection({ ...head, request }, verdict, { cause: error }) : error;
  }
}

/** Reads a short range to its end, so that none of it is handed on if it runs long. */
async function heldBack(reply: Reply, span: Span): Promise<Chunks> {
  const chunks: Buffer[] = [];
  let at = span.from;
  for (let chunk; (chunk = await reply.next()); chunks.push(chunk)) {
    if ((at += chunk.length) > (span.end as number)) throw unusableRange(reply, SURPLUS);
  }
  if (at < (span.end as number)) throw brokeOff(reply, at);
  return { next: async () => chunks.shift() ?? null, close: () => reply.close() };
}

/** Rejects with `UnusableRangeError`, `SourceChangedError`, or the request's own failure. */
export async function checkedReply(context: RequestContext, asked: RangeRequest): Promise<CheckedReply> {
  const reply = await send(context, asked);
  requireContent(reply);
  try {
    const verdict = judgeReply(reply, asked, context.coverage?.(reply));
    if ('reason' in verdict) throw rejection(reply, verdict);
    const { kind, span } = verdict;
    // With no Content-Length and no overlap, a body that is not the stated range shows only by running long.
    // So a short range is read whole before it is used, and a long one is asked for again as a short one.
    const unproven = span.from > 0 && reply.length === undefined && !asked.anchored;
    if (!unproven) return { reply, body: reply, kind, span };
    if ((span.end as number) - span.from <= MAX_HELD_BACK)
      return { reply, body: await heldBack(reply, span), kind, span };
    const { range, wanted } = asked;
    const from = range && range.from >= 0 ? range.from : span.from;
    const short = { from, end: from + MAX_HELD_BACK };
    if (!range || (range.from >= 0 && range.end <= short.end))
      throw unusableRange(reply, 'sent a long range with no length when asked for a short one');
    reply.close();
    return await checkedReply(context, { ...asked, range: short, wanted });
  } catch (error) {
    reply.close();
    throw error;
  }
}

/** For a request with the caller's own method, body or `Range`. Its body is the content, and is not judged. */
export async function opaqueReply({ request, call, scope }: RequestContext): Promise<CheckedReply> {
  const reply = await followRedirects(request, call, scope);
  requireContent(reply);
  const range = isCoded(reply.headers)
    ? undefined
    : parseContentRange(valueOf(reply.headers, 'content-range'));
  const length = reply.length ?? (range && (range.end as number) - range.from);
  return { reply, body: reply, kind: 'whole', span: { from: 0, end: length, total: length } };
}

/**
 * Reads a reply's first bytes now, so that any later reply can be compared with them. One with no length gets no
 * sample: its next bytes may be long in coming, and it is read in order, which gives bytes to compare.
 */
export async function withSample(checked: CheckedReply): Promise<CheckedReply> {
  const { body, span } = checked;
  const length = Math.min(OVERLAP, (span.end ?? span.from) - span.from);
  if (length === 0) return checked;
  const { start, failure, chunks } = await peeked(body, length);
  if (failure) throw failure.error;
  return { ...checked, body: chunks, sample: new Overlap(span.from, start.subarray(0, length)) };
}
