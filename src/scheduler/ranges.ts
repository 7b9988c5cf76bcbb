// A source that serves any byte range, at the cost of a request for each.
import type { Chunks } from '../base/chunks/chunks.js';
import type { Extent } from '../base/extents.js';
import type { Overlap } from '../base/chunks/overlap.js';
import type { RequestStatus } from '../base/waiting/request-status.js';

/** Why the scheduler of a source's ranges gave one up, or had to do without. */
export type Setback =
  | 'seam mismatch'
  | 'slow connection'
  | 'slow answer'
  | 'first reply broke'
  | 'blocks a request'
  | 'reads through';

/** The bytes of one range. A source whose requests can block each other also says how those stand. */
export interface RangeChunks extends Chunks {
  readonly status?: RequestStatus | undefined;
}

/** A reply that was open before the reader was made: the whole content, or the range of a probe. */
export interface OpenReply extends Extent {
  readonly kind: 'whole' | 'probe';
  readonly chunks: RangeChunks;
  /** How long a range may be unanswered before this reply is given up for it. */
  readonly deadline: number;
  /** `listener` is called when its connection breaks, in time to close it before it is resumed. */
  onBreak(listener: () => void): void;
}

export interface Ranges {
  readonly size: number;
  /** False once the source has proved to ignore ranges, so that it reads from byte 0 to reach any offset. */
  readonly jumps: boolean;
  /** The content may have changed. Only `open` will tell, so a refused `attempt` is no reason to read through. */
  readonly inDoubt: boolean;
  /** A range that was refused would likely be refused again, even with the first reply closed. */
  readonly mayRefuseAgain: boolean;
  /** A range that breaks off is asked for again by the source itself, so its failure follows a new request. */
  readonly resumes: boolean;
  /** The shortest range that is worth a request. */
  readonly leastRange: number;
  /** A long range that is closed early costs no more than a short one, so a stream asks for all the rest at once. */
  readonly cheapToAbandon: boolean;
  /** How many bytes early a range must start, to be compared with the bytes before it. 0 for a trusted source. */
  readonly overlap: number;
  /** How many calls of `attempt` may be open at the moment. */
  readonly attemptsAllowed: number;
  readonly first: OpenReply | undefined;
  /**
   * Exactly the bytes from `from` up to `end`, in chunks that are never overwritten. Nothing starts before
   * `next()`. `held` are the bytes before them, for a source that checks its joins.
   */
  open(from: number, end: number, held?: Overlap): RangeChunks;
  /** A speculative `open`: if the source refuses the range, the chunks end early and without an error. */
  attempt(from: number, end: number): RangeChunks;
  /** Whether a range's failure ends all fetching. Any other belongs only to the reads that waited for that range. */
  isFinal(error: unknown): boolean;
  /** The bytes that a range had handed on before `error` proved them wrong, if it did. */
  spoiledBy(error: unknown): Extent | undefined;
  /** Tells the source that some reads have been given such another failure, so the next range is a fresh start. */
  failed(): void;
  /** Tells the source that a range was given up, so that it can emit an event. */
  report(setback: Setback): void;
  /** Tells the source that a chunk has reached the reader, so that it can report progress. */
  received(chunk: Buffer): void;
}
