// What the recovery policy is told, and what it answers.
import type { KnownReason } from '../http/event-types.js';

/** What a retry is charged to: the count of `retries`, or the time that an outage is given. */
export type Patience = 'retries' | 'outage';

/** How many more tries each of those allows. One that the options don't provide is left out. */
export type TriesLeft = Partial<Record<Patience, 'none' | 'last' | 'more'>>;

/** An `open` range lacks its first or last byte, and a `probe` can be done without. */
export type RangeShape = 'none' | 'closed' | 'open' | 'probe';

/** What a download relies on beyond one plain request. */
export type Shortcut = 'saved bytes' | 'connections' | 'none';

/** The work that has failed. A fault that one role can't mend is met again by the role around it. */
export type Attempt =
  /** The request that opens a file. */
  | { readonly role: 'first request'; readonly range: RangeShape }
  /** A closed range, asked for because the first reply starts far too early. */
  | { readonly role: 'closer range' }
  /** Any later request. It goes to the caller's URL, to where that redirected, or back after that has failed. */
  | {
      readonly role: 'later request';
      readonly url: 'first' | 'redirect' | 'first again';
      readonly ifRange: boolean;
    }
  /** The request that shows a new URL to hold the same file. */
  | { readonly role: 'comparison'; readonly samePath: boolean }
  /** A range, over as many replies as it takes. The bytes of a `speculative` one can be had another way. */
  | {
      readonly role: 'transfer' | 'speculative';
      readonly range: 'none' | 'some';
      readonly progress: 'none' | 'some';
      /** The last reply broke off while it was still sending bytes that we hold. */
      readonly repeatedOldBytes: boolean;
      /** How many requests in a row have brought no reply that could be used. */
      readonly failedRequests: number;
    }
  /** The connection of a parallel download that fetches every byte that no extra one covers. */
  | { readonly role: 'primary connection'; readonly extrasRunning: boolean }
  /** One version of a download. */
  | {
      readonly role: 'download';
      readonly shortcut: Shortcut;
      readonly retries: number;
      readonly restarts: number;
    }
  /** One part. With `signsAfresh`, each try gets a new URL. */
  | {
      readonly role: 'upload';
      readonly step: 'target' | 'request' | 'isStored';
      readonly signsAfresh: boolean;
    };

/** What is known of the server, and of the version of the file that is being read. */
export interface Known {
  /** The request is a GET that can be sent again. */
  readonly repeatable: boolean;
  /** A reply that breaks off can be continued by another. */
  readonly resumable: boolean;
  readonly weakValidator: boolean;
  readonly inflating: boolean;
  /** Some of the file has come, or a part has been stored. */
  readonly underway: boolean;
  /** A request after the first has been made. */
  readonly askedAgain: boolean;
  /** Whether a range is a shortcut on this server. With `untried`, it has not said. */
  readonly ranges: 'offered' | 'untried' | 'none';
  readonly rangeWorked: boolean;
  readonly sendIfRange: boolean;
  /** Later requests go straight to where the redirects last led. */
  readonly useRedirect: boolean;
}

export type Action =
  | 'fail'
  /** Fail with the redirect target's fault, which may pass, and not with the first URL's. */
  | 'fail as before'
  | 'ask again'
  | 'ask plainly'
  | 'ask first URL'
  /** Go on with the reply or the connections that are at hand. */
  | 'do without'
  | 'start over';

export interface Decision {
  readonly action: Action;
  readonly reason: KnownReason;
  /** Set if a backoff comes first. */
  readonly wait?: Patience;
  readonly learned?: Partial<Known>;
  /** The bytes that a download has so far can't be trusted. */
  readonly discard?: boolean;
}
