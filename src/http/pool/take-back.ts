// Takes a connection back from a reply that nobody reads, for a request that waits. Only a reply that can resume is
// offered, and only a request that is needed gets one. Each kind of contention has its own rule.
import { SHORT_DEADLINE, countWait, deadlineAt } from '../../base/waiting/deadline.js';
import type { RequestStatus } from '../../base/waiting/request-status.js';

/** A reply counts as unread after this long. A reader that is merely busy with a chunk is back sooner. */
export const UNREAD_AFTER = 300;

/** The terms on which a reply may be given up. */
export interface Offer {
  readonly resumes: 'by range' | 'from the start';
  /**
   * It always makes way for its own comparison. A download's reply does so for nothing else, since it is read as
   * fast as the disk allows. A reader's first reply is left to the race with the reader's own ranges.
   */
  readonly to: 'any request' | 'other calls' | 'its comparison';
  /** The offset in the file of its body's first byte. */
  readonly from: number;
}

interface Party {
  /** The same object for all requests of one call. */
  readonly call: object;
  readonly origin: string;
}

/** A reply that holds a connection, and could do without. */
export interface OfferedReply extends Party {
  readonly offer: Offer | undefined;
  /** The offset in the file of the next byte to come. */
  readonly position: number;
  /** Another running reply of its call will bring its bytes too. */
  readonly covered: boolean;
  /** In milliseconds. */
  readonly unreadFor: number;
  giveUp(): void;
}

/** A request that has no connection yet, or no head. */
export interface WaitingRequest extends Party {
  readonly status: RequestStatus;
  readonly deadline: number;
  /** Where its range starts, if it has one. */
  readonly from: number | undefined;
  /** Set for a comparison: the reply that is not read until this request is over. */
  readonly comparisonOf: object | undefined;
}

export interface Rule {
  /** An extra connection whose bytes are covered makes way at once, however busy it is. */
  readonly takesCovered?: boolean;
  /** Whether any reply is worth looking at for a request that has waited so long. */
  isStuck(request: WaitingRequest, waited: number): boolean;
  mayTake(request: WaitingRequest, waited: number, reply: OfferedReply): boolean;
}

/** Requests and replies that may be after the same connections. It runs a timer only while it has both. */
export class Contention {
  readonly #rule: Rule;
  /** Each with the milliseconds that it has waited. */
  readonly #waiting = new Map<WaitingRequest, number>();
  readonly #offered = new Set<OfferedReply>();
  /** The origins whose queue has moved since the last look. */
  readonly #moved = new Set<string>();
  /** Connections that were taken back, and on which no request has started yet. */
  #freed = 0;
  #stopCounting: (() => void) | undefined;

  constructor(rule: Rule) {
    this.#rule = rule;
  }

  get anyWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** Returns the way to say that the wait is over. */
  wait(request: WaitingRequest): () => void {
    const unsubscribe = request.status.whenNeeded(() => {
      this.#waiting.set(request, 0);
      this.#startOrStop();
    });
    return () => {
      unsubscribe();
      if (this.#waiting.delete(request)) this.#startOrStop();
    };
  }

  /** A request has got a connection. Unless that was taken back, those behind it will get theirs by waiting. */
  started(origin: string): void {
    if (this.#freed > 0) this.#freed--;
    else if (this.#stopCounting) this.#moved.add(origin);
  }

  add(reply: OfferedReply): void {
    this.#offered.add(reply);
    this.#startOrStop();
  }

  delete(reply: OfferedReply): void {
    if (this.#offered.delete(reply)) this.#startOrStop();
  }

  #startOrStop(): void {
    if (this.#waiting.size > 0 && this.#offered.size > 0) {
      this.#stopCounting ??= countWait((elapsed) => this.#check(elapsed));
    } else if (this.#stopCounting) {
      this.#stopCounting();
      this.#stopCounting = undefined;
      this.#freed = 0;
    }
  }

  #check(elapsed: number): void {
    const spare = [...this.#offered]
      .filter(({ covered, unreadFor }) => unreadFor >= UNREAD_AFTER || (covered && this.#rule.takesCovered))
      .sort((a, b) => Number(b.covered) - Number(a.covered) || b.unreadFor - a.unreadFor);
    for (const [request, before] of this.#waiting) {
      const waited = this.#moved.has(request.origin) ? 0 : before + elapsed;
      const reply = this.#rule.isStuck(request, waited) && this.#choose(spare, request, waited);
      this.#waiting.set(request, reply ? 0 : waited);
      if (!reply) continue;
      this.#freed++;
      reply.giveUp();
    }
    this.#moved.clear();
  }

  /** `spare` has those first whose loss costs least: covered ones, and then those that have lain unread longest. */
  #choose(spare: OfferedReply[], request: WaitingRequest, waited: number): OfferedReply | undefined {
    const fitting = spare.filter((reply) => {
      if (reply.covered && this.#rule.takesCovered && reply.offer && reply.call !== request.call) return true;
      const unread = reply.unreadFor >= UNREAD_AFTER;
      return unread && isOfferedTo(request, reply) && this.#rule.mayTake(request, waited, reply);
    });
    return fitting.find((reply) => reply === request.comparisonOf) ?? fitting[0];
  }
}

function isOfferedTo(request: WaitingRequest, reply: OfferedReply): boolean {
  const to = reply.offer?.to;
  if (reply === request.comparisonOf) return to !== undefined;
  return to === 'any request' || (to === 'other calls' && reply.call !== request.call);
}

/** Within one call, where the server may have only one worker. Nothing but the time shows that. */
export const WITHIN_A_CALL: Rule = {
  isStuck: ({ deadline }, waited) => waited >= Math.min(SHORT_DEADLINE, deadline),
  mayTake({ comparisonOf, from, deadline }, waited, reply) {
    if (reply === comparisonOf) return true;
    return waited >= (from === undefined ? deadline : deadlineAt(from - reply.position, deadline));
  },
};

/** Under `maxConnections`, where a request in line is known to be blocked. */
export const UNDER_MAX_CONNECTIONS: Rule = {
  takesCovered: true,
  isStuck: () => true,
  mayTake({ deadline, comparisonOf }, waited, reply) {
    if (reply.offer?.resumes === 'by range' || reply === comparisonOf) return true;
    return Math.min(waited, reply.unreadFor) >= deadline;
  },
};
