// The one place that decides how a transfer recovers. It is pure: each role has a list of rules, and the
// first that fits wins. docs/architecture.md shows them as a table.
import { asksTooLong, isTransient, type Fault } from './fault.js';
import { FINDINGS } from './findings.js';
import type { Action, Attempt, Decision, Known, Patience, TriesLeft } from './terms.js';

type As<Role> = Attempt & { readonly role: Role };

const NO_RANGES = { ranges: 'none' } as const;

const ADVICE = {
  retryFor: 'To keep trying through an outage or a restart of the server, set retryFor',
  balancer:
    'Either the file was replaced, or the servers behind a load balancer give their copies different validators',
  ownRequest: "It was not resumed, because the request has a Range, method or body of the caller's own",
  noValidator:
    'It was not resumed, because the reply has no validator (ETag or Last-Modified) that could prove the rest to be of the same bytes',
};

const fail = ({ reason }: Fault, advice?: string): Decision => ({
  action: 'fail',
  reason,
  ...(advice && { advice }),
});

function retry(
  fault: Fault,
  tries: TriesLeft,
  wait: Patience = 'retries',
  action: Action = 'ask again',
): Decision {
  return tries[wait] === 'none' || asksTooLong(fault) ? fail(fault) : { action, reason: fault.reason, wait };
}

/** A lost connection is waited out for a time, whatever the count. */
function outagePatience(fault: Fault, tries: TriesLeft): Patience {
  return tries.outage && fault.kind === 'broken connection' ? 'outage' : 'retries';
}

/** For a transfer that is under way, and has no fallback left. */
function retryUnderway(fault: Fault, tries: TriesLeft): Decision {
  const decision = retry(fault, tries, tries.retryFor ? 'retryFor' : outagePatience(fault, tries));
  return decision.wait || tries.retryFor || asksTooLong(fault) ? decision : fail(fault, ADVICE.retryFor);
}

const isUnusable = ({ kind }: Fault): boolean => kind === 'unusable range' || kind === 'terse range';

/** Whether the `Range` may be what was wrong, as it is when a firewall answers only ranges with 403. */
const blamesRange = (fault: Fault): boolean => isUnusable(fault) || fault.kind === 'refused';

function rangeFallback(action: Action, fault: Fault, learned: Partial<Known> = {}): Decision {
  const { status = 0, reason } = fault;
  return { action, reason: status >= 400 ? 'range-refused' : reason, learned };
}

const isClientError = (fault: Fault): boolean =>
  !isUnusable(fault) && Math.floor((fault.status ?? 0) / 100) === 4;

const isChange = ({ kind }: Fault): boolean =>
  kind === 'other validator' || kind === 'other version' || kind === 'other bytes';

/** How a CDN refuses a file that is too large for one reply. A store's own 400 has a code that names its cause. */
const mayNeedClosedRange = ({ kind, status, code }: Fault): boolean =>
  kind === 'refused' && status === 400 && !code;

function firstRequest(fault: Fault, attempt: As<'first request'>, tries: TriesLeft): Decision {
  const { kind, status, wait } = fault;
  const { range, starts, closedRangeRefused } = attempt;
  if (kind === 'other validator' && tries.rechecks !== 'none') return retry(fault, tries, 'rechecks');
  // The saved bytes that it asked to go on from are of another version.
  if (range === 'last resort' && isChange(fault))
    return { action: 'ask closed range', reason: 'source-changed' };
  if (range === 'last resort') return { action: 'fail as before', reason: 'range-refused' };
  if (range === 'none' && mayNeedClosedRange(fault) && !closedRangeRefused)
    return { action: 'ask closed range', reason: 'closed-ranges-only' };
  if (starts === 'at the end') return fail(fault);
  // The length in a 416 may count compressed bytes, of which the file has more.
  if (starts === 'past the end') return rangeFallback('ask for the size', fault);
  if (range === 'closed') {
    if (isChange(fault) || status === 416) return rangeFallback('ask plainly', fault);
    if (blamesRange(fault)) return rangeFallback('ask plainly', fault, NO_RANGES);
  } else if (range !== 'none') {
    // Some servers take only closed ranges, and refuse the others in any way. So these are sent just once.
    const aboutTheFile = kind === 'not found' || kind === 'not modified';
    const refused =
      kind === 'malformed head' || (status !== undefined && !aboutTheFile && wait === undefined);
    if (refused && !(isTransient(fault) && tries.retries !== 'none'))
      return rangeFallback('ask plainly', fault);
    if (isTransient(fault)) return retry(fault, tries, 'retries', 'ask plainly');
  }
  return isTransient(fault) ? retry(fault, tries) : fail(fault);
}

function laterRequest(fault: Fault, { url, ifRange }: As<'later request'>, known: Known): Decision {
  // WEBrick answers a matching If-Range with 304.
  const blamesIfRange =
    fault.kind === 'terse range' ||
    fault.kind === 'not modified' ||
    (isUnusable(fault) && !known.sendIfRange);
  if (ifRange && blamesIfRange)
    return { action: 'ask again', reason: 'if-range-failed', learned: { sendIfRange: false } };
  if (url === 'first') return fail(fault);
  // A redirect's target may expire, lead to a login page or go down, while the first URL would name another.
  const reason = 'redirect-failed';
  if (url === 'redirect' && (!fault.wait || asksTooLong(fault))) return { action: 'ask first URL', reason };
  if (url === 'first again' && isClientError(fault) && !isTransient(fault))
    return { action: 'fail as before', reason };
  return { action: 'fail', reason, learned: { useRedirect: false } };
}

function transfer(
  fault: Fault,
  attempt: As<'transfer' | 'speculative'>,
  tries: TriesLeft,
  known: Known,
): Decision {
  const { range, long, failedRequests, repeatedOldBytes } = attempt;
  const asBefore = range === 'none' ? 'ask plainly' : 'ask again';
  if (!known.resumable)
    return fail(
      fault,
      isTransient(fault) ? (known.rangeable ? ADVICE.noValidator : ADVICE.ownRequest) : undefined,
    );
  if (fault.kind === 'yielded') return { action: asBefore, reason: fault.reason };
  if (fault.kind === 'other validator')
    return tries.rechecks === 'none'
      ? fail(fault, ADVICE.balancer)
      : retry(fault, tries, 'rechecks', asBefore);
  const mayAskPlainly = !known.closedRangesOnly;
  if (mayAskPlainly && range === 'none' && long && mayNeedClosedRange(fault))
    return {
      action: 'ask closed range',
      reason: 'closed-ranges-only',
      learned: FINDINGS['closed ranges only'].learned,
    };
  if (mayAskPlainly && range === 'some' && blamesRange(fault))
    return rangeFallback('ask plainly', fault, isUnusable(fault) ? NO_RANGES : {});
  if (!isTransient(fault)) return fail(fault);
  // A reply that repeated old bytes and then failed counts as a normal retry, not as an outage.
  const decision = known.underway && !repeatedOldBytes ? retryUnderway(fault, tries) : retry(fault, tries);
  if (!decision.wait || !mayAskPlainly || !known.weakValidator) return decision;
  // A weak validator promises nothing about ranges, so the last try does without. `retryFor` does not put that off.
  const lastTry = tries[decision.wait] === 'last' || (decision.wait === 'retryFor' && failedRequests === 3);
  return lastTry && failedRequests >= 2 ? { ...decision, action: 'ask plainly' } : decision;
}

/** It is not retried before its first byte, and never falls back to a plain request. */
function speculative(
  fault: Fault,
  attempt: As<'transfer' | 'speculative'>,
  tries: TriesLeft,
  known: Known,
): Decision {
  if (fault.kind === 'spoiled bytes') return fail(fault);
  if (fault.kind === 'yielded') return { action: 'ask again', reason: fault.reason };
  if (isUnusable(fault)) return rangeFallback('do without', fault, NO_RANGES);
  if (attempt.progress === 'some') {
    const decision = retry(fault, tries, attempt.repeatedOldBytes ? 'retries' : outagePatience(fault, tries));
    if (isTransient(fault) && decision.wait) return decision;
    return rangeFallback('do without', fault);
  }
  const refusedForGood = fault.status !== undefined && (!isTransient(fault) || asksTooLong(fault));
  const neverPromised = (known.ranges === 'untried' || known.weakValidator) && !known.rangeWorked;
  return rangeFallback('do without', fault, refusedForGood || neverPromised ? NO_RANGES : {});
}

/** Nothing has reached the caller yet, so where one version can't be completed, another is started plainly. */
function download(fault: Fault, attempt: As<'download'>, tries: TriesLeft, known: Known): Decision {
  const { kind, status, wait } = fault;
  const { shortcut, retries, restarts } = attempt;
  // Doing without a shortcut costs none of the retries.
  const startOver = (free: boolean = shortcut !== 'none'): Decision => {
    if (!known.repeatable || (!free && restarts >= retries)) return fail(fault);
    const decision = free ? rangeFallback('start over', fault) : retry(fault, tries, 'retries', 'start over');
    return decision.action === 'fail' ? decision : { ...decision, learned: NO_RANGES };
  };
  if (kind === 'other bytes' || kind === 'spoiled bytes') return { ...startOver(), discard: true };
  // These bytes are still true of their version, and stay until the new reply has been seen to be no login page.
  if (isChange(fault)) return { ...startOver(), reason: 'source-changed' };
  if (kind === 'wrong digest') {
    const weakJoin = known.weakValidator && (known.askedAgain || shortcut === 'saved bytes');
    const joinInDoubt = (attempt.joinedOnDigest || weakJoin) && !attempt.digestFailedBefore;
    return { ...(joinInDoubt ? startOver(true) : fail(fault)), discard: true };
  }
  const parallel = shortcut === 'connections';
  if (known.askedAgain && status !== undefined && (!isTransient(fault) || (parallel && wait === undefined)))
    return startOver();
  // Extra connections may be why the others broke, on a server that drops the older one.
  const connectionFailed =
    kind === 'broken connection' || kind === 'unreachable' || kind === 'malformed head';
  if (known.askedAgain && connectionFailed && parallel && known.rangeWorked && retries > 0)
    return startOver();
  return isTransient(fault) && (!known.resumable || known.inflating) ? startOver(false) : fail(fault);
}

function upload(fault: Fault, { step, signsAfresh }: As<'upload'>, tries: TriesLeft, known: Known): Decision {
  const decision = known.underway ? retryUnderway(fault, tries) : retry(fault, tries);
  if (step === 'target') return { ...decision, reason: 'target-failed' };
  // A store that has sent its 200 early can report a failure only in the body.
  if (step === 'isStored' || (fault.status ?? 300) < 300) return { ...decision, reason: 'not-stored' };
  if (fault.unauthorized && signsAfresh) return { ...decision, reason: 'unauthorized' };
  return isTransient(fault) ? decision : fail(fault);
}

export function decide(fault: Fault, attempt: Attempt, tries: TriesLeft, known: Known): Decision {
  if (attempt.role === 'upload') return upload(fault, attempt, tries, known);
  if (fault.kind === 'local') return fail(fault);
  // A redirect's target that has expired is first asked for afresh.
  const atOwnUrl =
    attempt.role === 'first request' || (attempt.role === 'later request' && attempt.url !== 'redirect');
  if (fault.unauthorized && atOwnUrl && known.mayReauthorize && known.repeatable)
    return { action: 'reauthorize', reason: 'unauthorized' };
  switch (attempt.role) {
    case 'first request':
      return known.repeatable ? firstRequest(fault, attempt, tries) : fail(fault);
    case 'closer range':
      return rangeFallback('do without', fault, NO_RANGES);
    case 'later request':
      return laterRequest(fault, attempt, known);
    case 'comparison':
      // A signature that is good for one request only, on the same path, is taken for the same file.
      return isClientError(fault) && attempt.signedAnew ? rangeFallback('do without', fault) : fail(fault);
    case 'transfer':
      return transfer(fault, attempt, tries, known);
    case 'speculative':
      return speculative(fault, attempt, tries, known);
    case 'primary connection':
      // Our own extra connections may be why the server refuses this one, so its range waits for them.
      return attempt.extrasRunning && fault.status !== undefined && fault.kind !== 'spoiled bytes'
        ? { action: 'do without', reason: 'connection-refused' }
        : fail(fault);
    case 'download':
      return download(fault, attempt, tries, known);
  }
}
