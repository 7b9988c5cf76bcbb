// How much to ask a range source for: little for scattered reads, and ever more for reading in order.
import { Extents, type Extent } from '../base/extents.js';
import type { WaitingRead } from './waiting-read.js';

/** The first range of an in-order read. It costs about as much as a request for one byte. */
export const MIN_WINDOW = 64 * 1024;
/** How fast requests grow while reading goes on in order: a gibibyte takes six. */
const GROWTH = 8;
/** A gap up to this size is read through, which is quicker than a new request. */
export const NEAR = 256 * 1024;
/** Reads that are this close share a request. Both fit in what a new connection sends at once. */
const CLOSE = 16 * 1024;
/** So many readings in order can go on side by side, each with its own growth. */
const REMEMBERED = 32;
/** A read that skips a little is still in order after one of so many last ranges. With more, random reads would be. */
const STRIDES = 4;

/** A range, as far as it has been read. */
interface Asked extends Extent {
  readonly position: number;
  readonly behind: number;
  readonly taken: number;
}

/** The range that covers the waiting reads around `position` that lie close together, cut to `NEAR` on either side. */
function clusterAround(position: number, waiting: readonly WaitingRead[]): Extent {
  const clusters = new Extents();
  for (const read of waiting) clusters.add(read.position, read.end + CLOSE);
  const from = clusters.within(position - NEAR, position + 1).at(-1)?.from ?? position;
  return { from, end: Math.min(position + NEAR, clusters.endOf(position) - CLOSE) };
}

export class RequestSizes {
  /** The latest ranges, oldest first. */
  readonly #recent: Asked[] = [];

  constructor(
    private readonly leastRange: number,
    private readonly cached: Extents | undefined,
  ) {}

  remember(range: Asked): void {
    if (this.#recent.push(range) > REMEMBERED) this.#recent.shift();
  }

  /** How much has been read in order up to the read's position. */
  behind(read: WaitingRead): number {
    const { position, demand, alone } = read;
    if (demand.kind === 'random' && !alone) return this.#usedBefore(read);
    const before = this.#recent.findLast((range) => range.position === position);
    // The cache alone does not show it: it may have stopped, or have dropped those bytes.
    const continued = before ? before.behind + position - before.from : 0;
    return Math.max(this.cached?.lengthBefore(position) ?? 0, continued);
  }

  /** The same among many reads, where one may follow a range by chance. Only bytes that went to reads count. */
  #usedBefore({ position, demand }: WaitingRead): number {
    // The rest of a read says nothing of the reads to come.
    if (position > demand.position) return 0;
    const before = this.#recent.findLast(({ end }) => end === position) ?? this.#endingJustBefore(position);
    return before ? before.behind + before.taken : 0;
  }

  #endingJustBefore(position: number): Asked | undefined {
    return this.#recent.slice(-STRIDES).findLast(({ end }) => position >= end && position - end <= CLOSE);
  }

  #isStride({ position, alone }: WaitingRead): boolean {
    return alone === true && this.cached !== undefined && this.#endingJustBefore(position) !== undefined;
  }

  /**
   * The best range for a read, with the reads `nearby` that have no range yet, itself included. It leaves out what
   * is cached. The caller trims it to what is not in flight.
   */
  idealRange(read: WaitingRead, behind: number, nearby: readonly WaitingRead[]): Extent {
    const { position, demand } = read;
    const { cached } = this;
    const cluster = clusterAround(position, nearby);
    const openEnded = demand.kind !== 'random' && demand.want === 1;
    const inOrder = behind > 0 || openEnded || this.#isStride(read);
    const window = inOrder ? Math.max(MIN_WINDOW, behind * GROWTH) : this.leastRange;
    return {
      from: cached?.gaps(cluster.from, position + 1).at(-1)?.from ?? position,
      end: Math.min(
        Math.max(cluster.end, read.end, position + window),
        cached?.nextStart(position) ?? Infinity,
      ),
    };
  }
}
