// What the recovery policy is told, and what it answers.
import type { KnownReason } from '../http/event-types.js';

/**
 * What a retry is charged to: the count of `retries`, the time that an outage is given, the time of `retryFor`,
 * or a second count of `retries` for asking a load balancer again.
 */
export type Patience = 'retries' | 'outage' | 'retryFor' | 'rechecks';

/** How many more tries each of those allows. One that the options don't provide is left out. */
export type TriesLeft = Partial<Record<Patience, 'none' | 'last' | 'more'>>;

/**
 * An `open` range lacks its first or last byte, and a `probe` can be done without. The `last resort` is a
 * closed range, after a plain request has been refused. A `cut` one was refused for reaching past the file's end.
 */
export type RangeShape = 'none' | 'closed' | 'open' | 'probe' | 'last resort' | 'cut';

/** Where a range lies, if a 416 has given the file's length. */
export type RangePlace = 'across the end' | 'at the end' | 'past the end' | 'unknown';

/** What a download relies on beyond one plain request. With `digest`, it resumes with no validator. */
export type Shortcut = 'saved bytes' | 'connections' | 'digest' | 'none';

interface TransferState {
  /** Whether the last request was for a range. */
  readonly range: 'none' | 'some';
  /** What is left is more than a server that takes only closed ranges is asked for at once. */
  readonly long: boolean;
  readonly progress: 'none' | 'some';
  /** The last reply broke off while it was still sending bytes that we hold. */
  readonly repeatedOldBytes: boolean;
  /** How many requests in a row have brought no reply that could be used. */
  readonly failedRequests: number;
  /** Another running reply of the call will bring its bytes too. */
  readonly covered: boolean;
  /** A plain request would have to pass over much before it brought a new byte. */
  readonly far: boolean;
  /** A reply that starts at byte 0 would have to be read on for longer than is ever chosen. */
  readonly outOfReach: boolean;
  /** A plain request has just been answered, so the fault of a range is not an outage. */
  readonly plainWorks: boolean;
}

/** The work that has failed. A fault that one role can't mend is met again by the role around it. */
export type Attempt =
  /** The request that opens a file. */
  | {
      readonly role: 'first request';
      readonly range: RangeShape;
      readonly starts: RangePlace;
      /** A closed range has been refused already, so it is no last resort. */
      readonly closedRangeRefused: boolean;
      /** The range goes on from saved bytes that only the digest vouches for. */
      readonly savedOnDigest: boolean;
    }
  /** A closed range, asked for because the first reply starts far too early. `growing` is `appendOnly`. */
  | { readonly role: 'narrower range'; readonly growing: boolean }
  /** Any later request. It goes to the caller's URL, to where that redirected, or back after that has failed. */
  | {
      readonly role: 'later request';
      readonly url: 'first' | 'redirect' | 'first again';
      readonly ifRange: boolean;
    }
  /** The request that shows a new URL to hold the same file. With `signedAnew`, only its host or query differs. */
  | { readonly role: 'comparison'; readonly signedAnew: boolean }
  /** A range, over as many replies as it takes. */
  | ({ readonly role: 'transfer' } & TransferState)
  /** The same, where its bytes can be had another way: on an extra connection, or in a first try at a jump. */
  | ({ readonly role: 'speculative' } & TransferState)
  /** Any connection of a parallel download, once its own transfer has failed. */
  | { readonly role: 'parallel connection'; readonly othersRunning: boolean }
  /** One version of a download. */
  | {
      readonly role: 'download';
      readonly shortcut: Shortcut;
      readonly retries: number;
      readonly restarts: number;
      /** Bytes were joined that only the expected digest vouches for. */
      readonly joinedOnDigest: boolean;
      readonly digestFailedBefore: boolean;
    }
  /** One part. With `signsAfresh`, each try gets a new URL. */
  | {
      readonly role: 'upload';
      readonly step: 'target' | 'request' | 'isStored';
      readonly signsAfresh: boolean;
    };

/** What is known of the server, and of the version of the file that is being read. */
export interface Known {
  /** The call is a reader's, which may be kept open through an outage, and must be able to jump after it. */
  readonly keptOpen: boolean;
  /** The request is a GET that can be sent again. */
  readonly repeatable: boolean;
  /** It also has no `Range` of the caller's own. */
  readonly rangeable: boolean;
  /** `reauthorize` may have other credentials for the request that failed. */
  readonly mayReauthorize: boolean;
  /** A reply that breaks off can be continued by another. */
  readonly resumable: boolean;
  /** It has no strong validator, so nothing says that the server means to serve ranges of it. */
  readonly weakValidator: boolean;
  readonly noValidator: boolean;
  readonly inflating: boolean;
  /** Some of the file has come, or a part has been stored. */
  readonly underway: boolean;
  /** A request after the first has been made. */
  readonly askedAgain: boolean;
  /** Whether a range is a shortcut on this server. With `untried`, it has not said. */
  readonly ranges: 'offered' | 'untried' | 'none';
  readonly rangeWorked: boolean;
  readonly closedRangesOnly: boolean;
  readonly sendIfRange: boolean;
  /** Later requests go straight to where the redirects last led. */
  readonly useRedirect: boolean;
}

export type Action =
  | 'fail'
  /** Fail with the fault that came before this fallback, which says more. */
  | 'fail as before'
  | 'ask again'
  | 'ask plainly'
  | 'ask first URL'
  | 'ask closed range'
  /** The same from byte 0, since the saved bytes have proved to be of another version. */
  | 'ask closed range from 0'
  /** Ask for the same range, but only up to the length that a 416 has given. */
  | 'cut the range'
  /** Ask for the first byte, whose reply says whether the file is compressed, and how long it is. */
  | 'ask for the size'
  /** Ask again with new credentials, if `reauthorize` has any. */
  | 'reauthorize'
  /** Drop a range whose bytes can be had another way: from the first reply, or on another connection. */
  | 'give up the range'
  /** Take the reply for one of the same file, although that could not be proved. */
  | 'accept the file'
  | 'start over';

export interface Decision {
  readonly action: Action;
  readonly reason: KnownReason;
  /** Set if a backoff comes first. */
  readonly wait?: Patience;
  readonly learned?: Partial<Known>;
  /** For `ask plainly`: if that is answered, the outage is over, and the range is tried once more in its place. */
  readonly thenRange?: boolean;
  /** The store is busy, so fewer parts are sent at once for a while. */
  readonly slowDown?: boolean;
  /** The bytes that a download has so far can't be trusted. */
  readonly discard?: boolean;
  /** For `fail`: a sentence to add to the error's message. */
  readonly advice?: string;
}
