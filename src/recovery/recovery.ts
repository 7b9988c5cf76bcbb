// Carries out the policy for one call: keeps what was learned, tells the events, and waits out the backoffs.
import type { AbortScope } from '../base/abort.js';
import { clock } from '../base/clock.js';
import { ChunkedIOError } from '../base/errors.js';
import type { Cause } from '../http/events.js';
import type { HttpSettings } from '../http/settings.js';
import { asksTooLong, classify } from './fault.js';
import { FINDINGS, type Finding } from './findings.js';
import { decide } from './policy.js';
import type { Action, Attempt, Decision, Known } from './terms.js';
import type { Tries } from './tries.js';

/** What a fallback event says of each action. */
const INSTEAD: Record<Action, string> = {
  fail: 'Not relying on that again',
  'fail as before': 'Keeping to where it redirected',
  'ask again': 'Asking again',
  'ask plainly': 'Asking for the whole file',
  'ask first URL': 'Asking the first URL again',
  'do without': 'Going on without that',
  'start over': 'Starting over with one plain request',
};

const BEFORE_ANY_REPLY = {
  resumable: false,
  weakValidator: false,
  inflating: false,
  underway: false,
  askedAgain: false,
  ranges: 'untried',
  rangeWorked: false,
  sendIfRange: false,
  useRedirect: true,
} as const;

/** A decision, with the fault that it is about. */
export interface Ruling extends Decision, Cause {
  /** Waits out the backoff, if there is one, and resolves with the action. For `fail` it rejects with the fault. */
  follow(scope: AbortScope): Promise<Action>;
}

/** The one owner of `known`. */
export class Recovery {
  readonly #settings: HttpSettings;
  #known: Known;
  /** The last refusal of a transfer that came with `Retry-After`, and when that runs out. */
  #rest: { error: unknown; until: number } | undefined;

  constructor(settings: HttpSettings, repeatable: boolean) {
    this.#settings = settings;
    this.#known = { ...BEFORE_ANY_REPLY, repeatable };
  }

  get known(): Known {
    return this.#known;
  }

  #learn(learned: Partial<Known> | undefined): void {
    if (learned) this.#known = { ...this.#known, ...learned };
  }

  /** A first reply has pinned a version. Of all that was learned before, only a refusal of ranges still holds. */
  beginVersion(facts: Partial<Known>): void {
    const { ranges } = this.#known;
    this.#learn({ ...BEFORE_ANY_REPLY, ...facts, ...(ranges === 'none' && { ranges }) });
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
    this.#settings.events.fallback(row, INSTEAD['do without']);
  }

  /** Asks the policy, and learns what it says. Roles that never wait need no `tries`. */
  rule(error: unknown, attempt: Attempt, tries?: Tries): Ruling {
    const { events, onRetry } = this.#settings;
    const fault = classify(error);
    const decision = decide(fault, attempt, tries?.left ?? { retries: 'none' }, this.#known);
    const { action, reason, wait, learned } = decision;
    this.#learn(learned);
    if (fault.wait && (attempt.role === 'transfer' || attempt.role === 'speculative'))
      this.#rest = { error, until: clock.now() + fault.wait };
    // Only our own messages are known to hold no secret.
    const cause = { reason, text: error instanceof ChunkedIOError ? error.message : 'A callback threw' };
    const fallsBack = wait ? action === 'ask plainly' : action !== 'fail' || learned !== undefined;
    if (fallsBack) events.fallback(cause, INSTEAD[action]);
    const follow = async (scope: AbortScope): Promise<Action> => {
      if (action === 'fail') throw error;
      if (!wait || !tries) return action;
      const next = tries.spend(wait, fault.wait);
      events.retry(cause, next.attempt, next.delay);
      onRetry?.({ error: error as Error, ...next });
      await clock.sleep(next.delay, scope);
      return action;
    };
    return { ...decision, ...cause, follow };
  }

  /** Rules on a fault, and follows that. After an abort it rejects with the reason, whatever the fault was. */
  async recover(error: unknown, attempt: Attempt, scope: AbortScope, tries?: Tries): Promise<Action> {
    scope.throwIfAborted();
    return this.rule(error, attempt, tries).follow(scope);
  }

  /** The server has asked to be left alone for now. */
  get resting(): boolean {
    return this.#rest !== undefined && this.#rest.until > clock.now();
  }

  /** Waits until the server may be asked again, or throws its refusal if that is too far off. */
  async rested(scope: AbortScope): Promise<void> {
    if (!this.#rest || !this.resting) return;
    if (asksTooLong(classify(this.#rest.error))) throw this.#rest.error;
    await clock.sleep(this.#rest.until - clock.now(), scope);
  }
}
