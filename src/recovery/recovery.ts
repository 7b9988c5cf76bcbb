// Carries out the policy for one call: keeps what was learned, tells the events, and waits out the backoffs.
import { reword } from '../base/reword.js';
import type { AbortScope } from '../base/waiting/abort.js';
import { clock } from '../base/clock.js';
import { ChunkedIOError, type ResponseError } from '../base/errors.js';
import type { Call } from '../http/call.js';
import type { Credentials } from '../http/credentials.js';
import type { Cause } from '../http/events.js';
import type { Request } from '../http/exchange/request.js';
import type { Target } from '../http/url.js';
import { LOCAL_FAULT, asksTooLong, classify, isChange, isFinal, type Fault } from './fault.js';
import { FINDINGS, type Finding } from './findings.js';
import { decide, neverPromisedRanges } from './policy.js';
import type { Action, Attempt, Decision, Known } from './terms.js';
import type { Tries } from './tries.js';

/** What a fallback event says of each action. */
const INSTEAD: Record<Action, string | undefined> = {
  fail: undefined,
  'fail as before': undefined,
  reauthorize: undefined,
  'ask again': 'Asking again',
  'ask plainly': 'Asking for the whole file',
  'ask first URL': 'Asking the first URL again',
  'ask closed range': 'Asking for a closed range',
  'ask closed range from 0': 'Asking for a closed range',
  'cut the range': "Asking for the range up to the file's end",
  'ask for the size': "Asking for the file's first byte",
  'give up the range': 'Going on without that',
  'accept the file': 'Taking it for the same file',
  'start over': 'Starting over with one plain request',
};

const BEFORE_ANY_REPLY = {
  mayReauthorize: false,
  resumable: false,
  weakValidator: false,
  noValidator: false,
  inflating: false,
  underway: false,
  askedAgain: false,
  ranges: 'untried',
  rangeWorked: false,
  closedRangesOnly: false,
  sendIfRange: false,
  useRedirect: true,
} as const;

function addAdvice(error: unknown, advice: string): void {
  if (error instanceof ChunkedIOError && !error.message.includes(advice))
    reword(error, `${error.message}. ${advice}`);
}

/** A decision, with the fault that it is about. */
export interface Ruling extends Decision, Cause {
  /** Waits out the backoff, if there is one. For `fail` it rejects with the fault. `target` is the URL for its event. */
  follow(scope: AbortScope, target?: Target): Promise<void>;
}

/** The one owner of `known`. */
export class Recovery {
  /** Some reply has seemed to be of another version of the file. */
  sawChange = false;
  readonly #call: Call;
  readonly #credentials: Credentials | undefined;
  #known: Known;
  /** The last refusal of a transfer that came with `Retry-After`, and when that runs out. */
  #rest: { error: unknown; until: number } | undefined;

  constructor(
    call: Call & { readonly credentials?: Credentials },
    request: Pick<Known, 'repeatable' | 'rangeable'>,
  ) {
    this.#credentials = call.credentials;
    this.#call = call;
    this.#known = { ...BEFORE_ANY_REPLY, ...request, keptOpen: call.kind === 'reader' };
  }

  get known(): Known {
    return this.#known;
  }

  #learn(learned: Partial<Known> | undefined): void {
    if (learned) this.#known = { ...this.#known, ...learned };
  }

  /** A first reply has pinned a version. Of all that was learned before, only what the server does with ranges still holds. */
  beginVersion(facts: Partial<Known>): void {
    const { ranges, closedRangesOnly } = this.#known;
    this.#learn({ ...BEFORE_ANY_REPLY, ...facts, closedRangesOnly, ...(ranges === 'none' && { ranges }) });
    this.#rest = undefined;
  }

  noteProgress(): void {
    if (!this.#known.underway) this.#learn({ underway: true });
  }

  noteLaterRequest(): void {
    this.#learn({ askedAgain: true });
  }

  noteLaterReply(isRange: boolean): void {
    const ranges = this.#known.ranges === 'none' ? 'none' : 'offered';
    this.#learn({ useRedirect: true, ...(isRange && { ranges, rangeWorked: true }) });
  }

  note(finding: Finding): void {
    const row: Cause & Pick<Decision, 'learned'> = FINDINGS[finding];
    this.#learn(row.learned);
    this.#call.events.fallback(row, 'Going on the plainer way');
  }

  /** A callback may throw one of our own errors, so what it threw is known by that, and not by its class. */
  #classify(error: unknown): Fault {
    return this.#call.callbacks.threw(error) ? LOCAL_FAULT : classify(error);
  }

  rethrowCallbackError(): void {
    this.#call.callbacks.rethrow();
  }

  isFinal(error: unknown): boolean {
    return isFinal(this.#classify(error));
  }

  /** A reader's range has failed, and its reads have been told. The next one gets a request, and a renewal, of its own. */
  noteFailedRead(): void {
    if (this.#restsTooLong) this.#rest = undefined;
    this.#credentials?.allowRenewal();
  }

  /** Whether a range that was refused would likely be refused again, even with the first reply closed. */
  get mayRefuseAgain(): boolean {
    return neverPromisedRanges(this.#known) || this.#restsTooLong;
  }

  get #restsTooLong(): boolean {
    return this.resting && asksTooLong(classify(this.#rest?.error));
  }

  /** Asks the policy, and learns what it says. Roles that never wait need no `tries`. */
  rule(error: unknown, attempt: Attempt, tries?: Tries, mayReauthorize: boolean = false): Ruling {
    const { events } = this.#call;
    const { onRetry } = this.#call.settings;
    const fault = this.#classify(error);
    const decision = decide(fault, attempt, tries?.left ?? { retries: 'none' }, {
      ...this.#known,
      mayReauthorize,
    });
    const { action, reason, wait, learned, advice } = decision;
    this.#learn(learned);
    this.sawChange ||= isChange(fault);
    if (fault.wait && (attempt.role === 'transfer' || attempt.role === 'speculative'))
      this.#rest = { error, until: clock.now() + fault.wait };
    // Only our own messages are known to hold no secret.
    const cause = { reason, text: error instanceof ChunkedIOError ? error.message : 'A callback threw' };
    const instead = INSTEAD[action] ?? (learned && 'Not relying on that again');
    if (instead && (!wait || action === 'ask plainly')) events.fallback(cause, instead);
    // What a target function threw is the caller's, and is left as it is.
    if (advice && reason !== 'target-failed') addAdvice(error, advice);
    const follow = async (scope: AbortScope, target?: Target): Promise<void> => {
      if (action === 'fail') throw error;
      if (!wait || !tries) return;
      const next = tries.spend(wait, fault.wait);
      events.retry(cause, next.attempt, next.delay, target);
      // The next request may well reach another server, so there is nothing to wait for.
      if (wait === 'rechecks') return;
      if (onRetry) this.#call.callbacks.run(onRetry, { error: error as Error, ...next });
      await clock.sleep(next.delay, scope);
    };
    return { ...decision, ...cause, follow };
  }

  /** Rules on a fault, and follows that. After an abort it rejects with the reason, whatever the fault was. */
  async recover(
    error: unknown,
    attempt: Attempt,
    scope: AbortScope,
    tries?: Tries,
    mayReauthorize?: boolean,
  ): Promise<Ruling> {
    scope.throwIfAborted();
    const ruling = this.rule(error, attempt, tries, mayReauthorize);
    await ruling.follow(scope);
    return ruling;
  }

  /** The same for a request that was made with the credentials `used`, which are renewed if the policy says so. */
  async recoverRequest(
    error: unknown,
    attempt: Attempt,
    used: Request,
    scope: AbortScope,
    tries?: Tries,
  ): Promise<Ruling> {
    const credentials = this.#credentials;
    const ruling = await this.recover(error, attempt, scope, tries, credentials?.mayRenew(used));
    if (ruling.action !== 'reauthorize') return ruling;
    if (!(await credentials?.renew(used, (error as ResponseError).status, scope)))
      return this.recover(error, attempt, scope, tries);
    this.#call.events.retry(ruling, 1, 0);
    return ruling;
  }

  /** The server has asked to be left alone for now. */
  get resting(): boolean {
    return this.#rest !== undefined && this.#rest.until > clock.now();
  }

  /** Waits until the server may be asked again, or throws its refusal if that is too far off. */
  async rested(scope: AbortScope): Promise<void> {
    if (!this.#rest || !this.resting) return;
    if (this.#restsTooLong) throw this.#rest.error;
    await clock.sleep(this.#rest.until - clock.now(), scope);
  }
}
