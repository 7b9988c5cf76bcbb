// The decisions that the policy's rules are written in.
import { asksTooLong, type Fault } from './fault.js';
import type { Action, Decision, Known, Patience, TriesLeft } from './terms.js';

/** What is added to an error's message. */
const ADVICE = {
  retryFor: 'To keep trying through an outage or a restart of the server, set retryFor',
  readTimeout:
    'If the server, or a virus scanner on the way, holds bytes back for longer than that, raise readTimeout',
  balancer:
    'Either the file was replaced, or the servers behind a load balancer give their copies different validators',
  ownRequest: "It was not resumed, because the request has a Range, method or body of the caller's own",
  noValidator:
    'It was not resumed, because the reply has no validator (ETag or Last-Modified) that could prove the rest to be of the same bytes',
};

export function fail({ reason }: Fault, advice?: keyof typeof ADVICE): Decision {
  return { action: 'fail', reason, ...(advice && { advice: ADVICE[advice] }) };
}

/** Goes another way at once, which costs no retry. */
export function fallBack(action: Action, fault: Fault, learned?: Partial<Known>): Decision {
  const { status = 0, reason } = fault;
  return { action, reason: status >= 400 ? 'range-refused' : reason, ...(learned && { learned }) };
}

/** Waits and tries again, or fails if no try is left. */
export function retry(fault: Fault, tries: TriesLeft, wait: Patience = 'retries'): Decision {
  const spent = tries[wait] === 'none' || asksTooLong(fault);
  return spent ? fail(fault) : { action: 'ask again', reason: fault.reason, wait };
}

/** The same, but a lost connection is waited out for a time, whatever the count. */
export function retryThroughOutage(fault: Fault, tries: TriesLeft): Decision {
  return retry(fault, tries, tries.outage && fault.kind === 'broken connection' ? 'outage' : 'retries');
}

/** For a transfer that is under way and has no fallback left, which is where `retryFor` applies. */
export function retryUnderway(fault: Fault, tries: TriesLeft): Decision {
  if (tries.retryFor) return retry(fault, tries, 'retryFor');
  return orNameRetryFor(retryThroughOutage(fault, tries), fault);
}

/** Where `retryFor` is unset and no try is left, has the error name that option, or `readTimeout` where more tries would not help. */
export function orNameRetryFor(decision: Decision, fault: Fault): Decision {
  return decision.wait || asksTooLong(fault)
    ? decision
    : fail(fault, fault.silent ? 'readTimeout' : 'retryFor');
}

/** Makes the next try, if there is one, another action. */
export function nextTry(action: Action, decision: Decision, learned?: Partial<Known>): Decision {
  return decision.action === 'fail' ? decision : { ...decision, action, ...(learned && { learned }) };
}
