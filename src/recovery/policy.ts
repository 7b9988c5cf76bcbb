// The one place that decides how a transfer recovers from a fault. It is pure. Each role has a list of rules,
// one to an `if`, and the first that fits wins. A rule stops the use of ranges by learning `NO_RANGES`.
// fault.ts says which statuses are retried, and docs/architecture.md explains the policy's shape.
import {
  fail,
  fallBack,
  orNameRetryFor,
  nextTry,
  retry,
  retryThroughOutage,
  retryUnderway,
} from './decisions.js';
import {
  asksTooLong,
  blamesRange,
  isChange,
  isClientError,
  isTransient,
  isUnusable,
  type Fault,
} from './fault.js';
import { FINDINGS } from './findings.js';
import type { Attempt, Decision, Known, TriesLeft } from './terms.js';

/** A fault, with all that the rules of one role may look at. */
interface Case<Role> {
  readonly fault: Fault;
  readonly attempt: Attempt & { readonly role: Role };
  readonly tries: TriesLeft;
  readonly known: Known;
}

/** The lesson that stops ranges from being used as a shortcut. */
const NO_RANGES = { ranges: 'none' } as const;
/** Under `retryFor`, a weak validator's plain try comes after as many failed ranges as it does by default. */
const RANGES_BEFORE_PLAIN_TRY = 3;

/** How a CDN refuses a file that is too large for one reply. A store's own 400 has a code that names its cause. */
const mayNeedClosedRange = ({ kind, status, code }: Fault): boolean =>
  kind === 'refused' && status === 400 && !code;

/** Some servers take only closed ranges, and refuse the others in any way at all. */
function mayRefuseOpenRange({ kind, status, wait }: Fault): boolean {
  const aboutTheFile = kind === 'not found' || kind === 'not modified';
  return kind === 'malformed head' || (status !== undefined && !aboutTheFile && wait === undefined);
}

function firstRequest({ fault, attempt, tries, known }: Case<'first request'>): Decision {
  const { range, starts, closedRangeRefused } = attempt;
  const open = range === 'open' || range === 'probe';
  const again = retry(fault, tries);
  if (!known.repeatable) return fail(fault);
  if (fault.unauthorized && known.mayReauthorize) return { action: 'reauthorize', reason: 'unauthorized' };
  if (fault.kind === 'other validator' && tries.rechecks !== 'none') return retry(fault, tries, 'rechecks');
  if (range === 'cut') return fallBack('ask plainly', fault);
  if (starts === 'across the end' && range === 'closed') return fallBack('cut the range', fault);
  if (starts === 'at the end') return fail(fault);
  // The length in a 416 may count compressed bytes, of which the file has more.
  if (starts === 'past the end') return fallBack('ask for the size', fault);
  // The saved bytes are of another version, so the range must start at 0.
  if (range === 'last resort' && isChange(fault)) return fallBack('ask closed range from 0', fault);
  if (range === 'last resort') return fallBack('fail as before', fault);
  if (range === 'none' && mayNeedClosedRange(fault) && !closedRangeRefused)
    return { action: 'ask closed range', reason: 'closed-ranges-only' };
  if (range === 'closed' && (isChange(fault) || fault.status === 416)) return fallBack('ask plainly', fault);
  if (range === 'closed' && blamesRange(fault)) return fallBack('ask plainly', fault, NO_RANGES);
  if (open && isTransient(fault) && again.wait) return nextTry('ask plainly', again);
  if (open && mayRefuseOpenRange(fault)) return fallBack('ask plainly', fault);
  if (!isTransient(fault)) return fail(fault);
  // A server with no validator may not serve ranges at all, so a plain GET follows the last try.
  if (range === 'closed' && attempt.savedOnDigest && tries.retries === 'none')
    return fallBack('ask plainly', fault, NO_RANGES);
  // A restart counts as mid-transfer, so `retryFor` applies.
  if (known.underway && known.resumable)
    return tries.retryFor ? retry(fault, tries, 'retryFor') : orNameRetryFor(again, fault);
  return again;
}

function laterRequest({ fault, attempt: { url, ifRange }, known }: Case<'later request'>): Decision {
  // WEBrick answers a matching If-Range with 304. An unusable range counts too, if another connection has
  // turned If-Range off since this request was sent.
  const blamesIfRange =
    fault.kind === 'terse range' ||
    fault.kind === 'not modified' ||
    (isUnusable(fault) && !known.sendIfRange);
  if (ifRange && blamesIfRange)
    return { action: 'ask again', reason: 'if-range-failed', learned: { sendIfRange: false } };
  // A redirect's target may expire, lead to a login page or go down, while the first URL would name another.
  const reason = 'redirect-failed';
  if (url === 'redirect' && (!fault.wait || asksTooLong(fault))) return { action: 'ask first URL', reason };
  if (url !== 'redirect' && fault.unauthorized && known.mayReauthorize)
    return { action: 'reauthorize', reason: 'unauthorized' };
  if (url === 'first') return fail(fault);
  // The first URL has expired too. Report the redirect target's fault, which a retry may get past.
  if (url === 'first again' && isClientError(fault) && !isTransient(fault))
    return { action: 'fail as before', reason };
  return { action: 'fail', reason, learned: { useRedirect: false } };
}

/** Nothing says that the server means to serve ranges of this file, and none has come. */
export const neverPromisedRanges = (known: Known): boolean =>
  (known.ranges === 'untried' || known.weakValidator) && !known.rangeWorked;

/** `NO_RANGES`, unless the fault may be an outage: one that may pass, or any refusal once a range has worked. */
function noRangesUnlessOutage(fault: Fault, known: Known): typeof NO_RANGES | undefined {
  const mayBeOutage = isTransient(fault) || ((fault.status ?? 0) >= 400 && known.rangeWorked);
  return known.keptOpen && mayBeOutage ? undefined : NO_RANGES;
}

function narrowerRange({ fault, attempt, known }: Case<'narrower range'>): Decision {
  // A log that has been rotated says nothing of what its server does with ranges.
  if (attempt.growing && (isChange(fault) || fault.status === 416))
    return fallBack('give up the range', fault);
  return fallBack('give up the range', fault, noRangesUnlessOutage(fault, known));
}

/** A plain request that is answered just as an outage ends must not leave a reader to read through a huge file. */
function transfer(facts: Case<'transfer'>): Decision {
  const { fault, attempt, known } = facts;
  const decision = resumeTransfer(facts);
  const fallsBack = decision.action === 'ask plainly' && attempt.range === 'some' && !decision.learned;
  const mayBeOutage = known.ranges !== 'none' && !noRangesUnlessOutage(fault, known);
  return fallsBack && mayBeOutage && attempt.far && !attempt.plainWorks
    ? { ...decision, thenRange: true }
    : decision;
}

function resumeTransfer({ fault, attempt, tries, known }: Case<'transfer'>): Decision {
  const { range, long, failedRequests, repeatedOldBytes, plainWorks } = attempt;
  const asBefore = range === 'none' ? 'ask plainly' : 'ask again';
  const plainMayWork = !known.closedRangesOnly;
  if (!known.resumable && isTransient(fault))
    return fail(fault, known.rangeable ? 'noValidator' : 'ownRequest');
  if (!known.resumable) return fail(fault);
  if (fault.kind === 'yielded') return fallBack(asBefore, fault);
  if (fault.kind === 'other validator' && tries.rechecks === 'none') return fail(fault, 'balancer');
  if (fault.kind === 'other validator') return nextTry(asBefore, retry(fault, tries, 'rechecks'));
  if (plainMayWork && range === 'none' && long && mayNeedClosedRange(fault))
    return {
      action: 'ask closed range',
      reason: 'closed-ranges-only',
      learned: FINDINGS['closed ranges only'].learned,
    };
  if (plainWorks && range === 'some' && failedRequests > 0 && (isTransient(fault) || blamesRange(fault)))
    return fallBack('ask plainly', fault, known.rangeWorked ? undefined : NO_RANGES);
  if (plainMayWork && range === 'some' && blamesRange(fault))
    return fallBack('ask plainly', fault, isUnusable(fault) ? noRangesUnlessOutage(fault, known) : undefined);
  if (!isTransient(fault)) return fail(fault);
  // A reply that failed while it repeated bytes that we hold uses up `retries`, or it could repeat them for 30 s.
  const again = known.underway && !repeatedOldBytes ? retryUnderway(fault, tries) : retry(fault, tries);
  // A weak validator promises nothing about ranges, so the last try does without.
  const lastTry =
    tries[again.wait ?? 'retries'] === 'last' ||
    (again.wait === 'retryFor' && failedRequests === RANGES_BEFORE_PLAIN_TRY);
  if (plainMayWork && known.weakValidator && lastTry && failedRequests >= 2)
    return nextTry('ask plainly', again);
  // With neither a validator nor Accept-Ranges, one failed range is enough.
  if (range === 'some' && known.noValidator && known.ranges === 'untried' && failedRequests > 0)
    return nextTry('ask plainly', again);
  // The first reply was given up for this range, on a server that may fail every range.
  const lostFirstReply =
    known.keptOpen && attempt.far && attempt.progress === 'none' && neverPromisedRanges(known);
  if (lostFirstReply && range === 'some' && again.action === 'fail' && !asksTooLong(fault))
    return fallBack('ask plainly', fault);
  return again;
}

/** It spends no retry before its first byte, and never falls back to a plain request. */
function speculative({ fault, attempt, tries, known }: Case<'speculative'>): Decision {
  const again = attempt.repeatedOldBytes ? retry(fault, tries) : retryThroughOutage(fault, tries);
  const refusedForGood = fault.status !== undefined && (!isTransient(fault) || asksTooLong(fault));
  const lesson = noRangesUnlessOutage(fault, known);
  if (fault.kind === 'spoiled bytes') return fail(fault);
  if (fault.kind === 'yielded') return fallBack(attempt.covered ? 'give up the range' : 'ask again', fault);
  if (isUnusable(fault)) return fallBack('give up the range', fault, lesson);
  if (attempt.progress === 'some' && isTransient(fault) && again.wait) return again;
  // One refusal may be an outage, so it takes a second to leave a reader reading through a huge file.
  const firstRefusal = refusedForGood && lesson && attempt.failedRequests === 1;
  if (firstRefusal && known.keptOpen && attempt.outOfReach) return fallBack('ask again', fault);
  if (attempt.progress === 'none' && (refusedForGood || neverPromisedRanges(known)))
    return fallBack('give up the range', fault, lesson);
  return fallBack('give up the range', fault);
}

/** Nothing has reached the caller yet, so where one version can't be completed, another is started plainly. */
function download({ fault, attempt, tries, known }: Case<'download'>): Decision {
  const { kind, status, wait } = fault;
  const { shortcut, retries, restarts } = attempt;
  const forFree = known.repeatable ? fallBack('start over', fault, NO_RANGES) : fail(fault);
  const asRetry =
    known.repeatable && restarts < retries
      ? nextTry('start over', retry(fault, tries), NO_RANGES)
      : fail(fault);
  // Falling back from saved bytes or extra connections to one plain GET costs no retry.
  const startOver = shortcut === 'none' ? asRetry : forFree;
  // The transfer has used up `retryFor`, so the plain request does not get it a second time.
  const afterAllTries = nextTry('start over', forFree, {
    ...NO_RANGES,
    ...(tries.retryFor && { underway: false }),
  });
  const weakJoin = known.weakValidator && (known.askedAgain || shortcut === 'saved bytes');
  const joinInDoubt = (attempt.joinedOnDigest || weakJoin) && !attempt.digestFailedBefore;
  const usedExtras = shortcut === 'connections' && known.askedAgain;
  const connectionFailed =
    kind === 'broken connection' || kind === 'unreachable' || kind === 'malformed head';
  if (kind === 'other bytes' || kind === 'spoiled bytes') return { ...startOver, discard: true };
  // These bytes are still true of their version, and stay until the new reply has proved to be no login page.
  if (isChange(fault)) return { ...startOver, reason: 'source-changed' };
  if (kind === 'wrong digest') return { ...(joinInDoubt ? forFree : fail(fault)), discard: true };
  if (known.askedAgain && status !== undefined && !isTransient(fault)) return startOver;
  // Our own extra connections may be why the server is busy, or why it dropped an older connection.
  if (usedExtras && kind === 'busy' && wait === undefined) return afterAllTries;
  if (usedExtras && connectionFailed && known.rangeWorked && retries > 0) return afterAllTries;
  // If a resume that only the checksum allowed fails, fall back to a full GET.
  if (shortcut === 'digest' && known.askedAgain && isTransient(fault) && !asksTooLong(fault))
    return afterAllTries;
  return isTransient(fault) && (!known.resumable || known.inflating) ? asRetry : fail(fault);
}

function upload({ fault, attempt: { step, signsAfresh }, tries, known }: Case<'upload'>): Decision {
  const again = known.underway ? retryUnderway(fault, tries) : retry(fault, tries);
  if (step === 'target') return { ...again, reason: 'target-failed' };
  // A store that has sent its 200 early can report a failure only in the body.
  if (step === 'isStored' || (fault.status ?? 300) < 300) return { ...again, reason: 'not-stored' };
  if (fault.unauthorized && signsAfresh) return { ...again, reason: 'unauthorized' };
  if (fault.status === 429 || fault.status === 503) return { ...again, slowDown: true };
  return isTransient(fault) ? again : fail(fault);
}

export function decide(fault: Fault, attempt: Attempt, tries: TriesLeft, known: Known): Decision {
  const facts = { fault, tries, known };
  // An upload's target function is retried whatever it throws.
  if (fault.kind === 'local' && attempt.role !== 'upload') return fail(fault);
  if (fault.kind === 'no free connection')
    return attempt.role === 'speculative' ? fallBack('give up the range', fault) : fail(fault);
  switch (attempt.role) {
    case 'first request':
      return firstRequest({ ...facts, attempt });
    case 'narrower range':
      return narrowerRange({ ...facts, attempt });
    case 'later request':
      return laterRequest({ ...facts, attempt });
    case 'comparison':
      // A signature that is good for one request only, on the same path, is taken for the same file.
      return isClientError(fault) && attempt.signedAnew ? fallBack('accept the file', fault) : fail(fault);
    case 'transfer':
      return transfer({ ...facts, attempt });
    case 'speculative':
      return speculative({ ...facts, attempt });
    case 'parallel connection':
      // The server may limit our connections, so this one's range is left to the others.
      return attempt.othersRunning && fault.status !== undefined && fault.kind !== 'spoiled bytes'
        ? { action: 'give up the range', reason: 'connection-refused' }
        : fail(fault);
    case 'download':
      return download({ ...facts, attempt });
    case 'upload':
      return upload({ ...facts, attempt });
  }
}
