// The public types of events.

/** Why a request is tried again, a shortcut is given up, or bytes are thrown away. Later releases may add more. */
export type EventReason = KnownReason | (string & {});

/** The reasons of this release. */
export type KnownReason =
  | 'connection-failed'
  | 'timeout'
  | 'error-status'
  | 'not-stored'
  | 'target-failed'
  | 'unauthorized'
  | 'no-validator'
  | 'not-rangeable'
  | 'range-ignored'
  | 'range-refused'
  | 'range-unusable'
  | 'closed-ranges-only'
  | 'if-range-failed'
  | 'redirect-failed'
  | 'connection-refused'
  | 'connection-needed'
  | 'other-validator'
  | 'source-changed'
  | 'checksum-mismatch'
  | 'state-unusable'
  | 'state-locked';

/** What every event has. */
export interface EventFields {
  /** The same number for all events of one call. */
  readonly call: number;
  /** The origin and path, with no credentials or query. */
  readonly url: string;
  /** A sentence for people. Its wording may change. */
  readonly message: string;
}

/** The kinds of event, each with its own fields. */
export type EventDetails =
  | {
      /** A request goes out, on any hop of a redirect. */
      readonly type: 'request';
      /** Its HTTP method. */
      readonly method: string;
      /** Its `Range` header, if it has one. */
      readonly range: string | undefined;
    }
  | {
      /** A reply's head has come. */
      readonly type: 'response';
      /** Its HTTP status. */
      readonly status: number;
    }
  | {
      /** A failure is tried again after a wait. */
      readonly type: 'retry';
      /** What failed. */
      readonly reason: EventReason;
      /** Which try that was, counting from 1. */
      readonly attempt: number;
      /** Milliseconds until the next one. */
      readonly delay: number;
    }
  | {
      /** Bytes that an earlier call saved have been accepted. */
      readonly type: 'resume';
      /** How many. */
      readonly bytes: number;
    }
  | {
      /** A quicker way is given up for a plainer one, or can't be tried. */
      readonly type: 'fallback';
      /** Why. */
      readonly reason: EventReason;
    }
  | {
      /** Bytes that this call or an earlier one fetched are thrown away. */
      readonly type: 'restart';
      /** Why. */
      readonly reason: EventReason;
      /** How many. */
      readonly bytes: number;
    }
  | {
      /** The call is about to settle, or its reader is closing. No event follows. */
      readonly type: 'end';
      /** How many requests went out, redirects included. */
      readonly requests: number;
      /** The bytes of all bodies sent and received, before inflating and with any waste. */
      readonly bytes: number;
      /** The code of the error that ended it, or else that error's name. */
      readonly error: string | undefined;
    }
  | {
      /** Never sent. It stands for the kinds that later releases add, so that a `switch` needs a `default`. */
      readonly type: 'reserved';
    };

/** Something that happened in a call. It is a plain object, and holds no credential, query or header but `Range`. */
export type TransferEvent = EventFields & EventDetails;
