// The plan of an upload, whichever way its targets were given.
import type { Destination } from './destination.js';
import type { PartRequest, TargetFunction } from '../options.js';

/** A destination that the caller names anew for each try, so that a refused signature is worth another. */
export interface AskedDestination {
  readonly ask: TargetFunction;
  check(given: Awaited<ReturnType<TargetFunction>>, part: Pick<PartRequest, 'size'>): Destination;
}

export interface PlannedPart {
  readonly number: number;
  readonly from: number;
  /** The most bytes that it takes. Only the source's last part may have fewer. */
  readonly capacity: number;
  readonly destination: Destination | AskedDestination;
}

export interface PartLayout {
  /** How many bytes are to be sent, if that is known. */
  readonly total: number | undefined;
  /** The parts need not cover the source. */
  readonly partial: boolean;
  /** Set where the source must reach this part. */
  readonly last?: PlannedPart | undefined;
  /** The parts in order, counting from 0. */
  at(index: number): PlannedPart | undefined;
  numbered(number: number): PlannedPart | undefined;
  /** The error for a source that has bytes left at `offset`, after the last part. */
  tooLong(offset: number): Error;
  /** Throws unless the source may end after `size` bytes, in this part. */
  checkEnd(part: PlannedPart, size: number): void;
}
