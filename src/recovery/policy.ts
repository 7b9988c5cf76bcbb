// The one place that decides how a transfer recovers. It is pure: each role has a list of rules, and the
// first that fits wins. docs/architecture.md shows them as a table.
import { asksTooLong, isTransient, type Fault } from './fault.js';
import type { Action, Attempt, Decision, Known, Patience, TriesLeft } from './terms.js';

type As<Role> = Attempt & { readonly role: Role };

const NO_RANGES = { ranges: 'none' } as const;

const fail = ({ reason }: Fault): Decision => ({ action: 'fail', reason });

function retry(
  fault: Fault,
  tries: TriesLeft,
  wait: Patience = 'retries',
  action: Action = 'ask again',
): Decision {
  return tries[wait] === 'none' || asksTooLong(fault) ? fail(fault) : { action, reason: fault.reason, wait };
}

/** Once a transfer is under way, a lost connection is waited out for a time, whatever the count. */
function patienceFor(fault: Fault, tries: TriesLeft, underway: boolean): Patience {
  return underway && tries.outage && fault.kind === 'broken connection' ? 'outage' : 'retries';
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

function firstRequest(fault: Fault, { range }: As<'first request'>, tries: TriesLeft): Decision {
  const { kind, status, wait } = fault;
  if (range === 'closed') {
    // A 416 need not give the size, and doesn't say whether it counts compressed bytes.
    if (kind === 'changed' || status === 416) return rangeFallback('ask plainly', fault);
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
  if (ifRange && (fault.kind === 'terse range' || (isUnusable(fault) && !known.sendIfRange)))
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
  if (!known.resumable) return fail(fault);
  if (attempt.range === 'some' && blamesRange(fault))
    return rangeFallback('ask plainly', fault, isUnusable(fault) ? NO_RANGES : {});
  if (!isTransient(fault)) return fail(fault);
  // A reply that repeated old bytes and then failed counts as a normal retry, not as an outage.
  const patience = patienceFor(fault, tries, known.underway && !attempt.repeatedOldBytes);
  // A weak validator promises nothing about ranges, so the last try does without.
  const plainly = known.weakValidator && attempt.failedRequests >= 2 && tries[patience] === 'last';
  return retry(fault, tries, patience, plainly ? 'ask plainly' : 'ask again');
}

/** It is not retried before its first byte, and never falls back to a plain request. */
function speculative(
  fault: Fault,
  attempt: As<'transfer' | 'speculative'>,
  tries: TriesLeft,
  known: Known,
): Decision {
  if (fault.kind === 'spoiled bytes') return fail(fault);
  if (isUnusable(fault)) return rangeFallback('do without', fault, NO_RANGES);
  if (attempt.progress === 'some') {
    const decision = retry(fault, tries, patienceFor(fault, tries, !attempt.repeatedOldBytes));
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
  if (kind === 'changed' || kind === 'spoiled bytes') return { ...startOver(), discard: true };
  if (kind === 'wrong digest') {
    // Under a weak ETag, it was the digest that had to vouch for the joins.
    const joinInDoubt = known.weakValidator && (known.askedAgain || shortcut === 'saved bytes');
    return { ...(joinInDoubt ? startOver() : fail(fault)), discard: true };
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
  const decision = retry(fault, tries, patienceFor(fault, tries, known.underway));
  if (step === 'target') return { ...decision, reason: 'target-failed' };
  // A store that has sent its 200 early can report a failure only in the body.
  if (step === 'isStored' || (fault.status ?? 300) < 300) return { ...decision, reason: 'not-stored' };
  if (fault.unauthorized && signsAfresh) return { ...decision, reason: 'unauthorized' };
  return isTransient(fault) ? decision : fail(fault);
}

export function decide(fault: Fault, attempt: Attempt, tries: TriesLeft, known: Known): Decision {
  if (attempt.role === 'upload') return upload(fault, attempt, tries, known);
  if (fault.kind === 'local') return fail(fault);
  switch (attempt.role) {
    case 'first request':
      return known.repeatable ? firstRequest(fault, attempt, tries) : fail(fault);
    case 'closer range':
      return rangeFallback('do without', fault, NO_RANGES);
    case 'later request':
      return laterRequest(fault, attempt, known);
    case 'comparison':
      // A signature that is good for one request only, on the same path, is taken for the same file.
      return isClientError(fault) && attempt.samePath ? rangeFallback('do without', fault) : fail(fault);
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
