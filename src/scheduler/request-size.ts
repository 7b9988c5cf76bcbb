// How much to ask a range source for: little for scattered reads, and ever more for reading in order.
import { Extents, type Extent } from '../base/extents.js';

/** The first range of an in-order read. It costs about as much as a request for one byte. */
export const MIN_WINDOW = 64 * 1024;
/** How fast requests grow while reading goes on in order: a gibibyte takes six. */
const GROWTH = 8;
/** A gap up to this size is read through, which is quicker than a new request. */
export const NEAR = 256 * 1024;
/** Reads that are this close share a request. Both fit in what a new connection sends at once. */
const CLOSE = 16 * 1024;

/** The reads by position that are waiting for their bytes. */
export class WaitingReads {
  count = 0;
  /** Their ranges, each extended by `CLOSE` so that close ones merge. */
  #clusters = new Extents();

  add(position: number, length: number): void {
    this.count++;
    this.#clusters.add(position, position + length + CLOSE);
  }

  remove(): void {
    if (--this.count === 0) this.#clusters = new Extents();
  }

  /** The range that covers the cluster of reads at `position`, cut to `NEAR` on either side. */
  around(position: number): Extent {
    const near = this.#clusters.within(position - NEAR, position + 1).at(-1);
    if (!near || near.end <= position) return { from: position, end: position };
    return { from: near.from, end: Math.min(position + NEAR, this.#clusters.endOf(position) - CLOSE) };
  }
}

export interface Demand {
  readonly position: number;
  /** The length of the read, or 1 where that is unknown, as for lines and iteration. */
  readonly want: number;
  /** How much has been read in order, up to `position`. */
  readonly behind: number;
  readonly cached: Extents | undefined;
}

/** The best range for a read. The caller trims it to what is neither cached nor in flight. */
export function idealRange(
  { position, want, behind, cached }: Demand,
  waiting: WaitingReads,
  leastRange: number,
): Extent {
  const cluster = waiting.around(position);
  const alone = waiting.count <= 1;
  const openEnded = want === 1 && waiting.count === 0;
  const striding = alone && cached !== undefined && cached.within(position - CLOSE, position).length > 0;
  const window = behind > 0 || openEnded || striding ? Math.max(MIN_WINDOW, behind * GROWTH) : leastRange;
  return { from: cluster.from, end: Math.max(cluster.end, position + Math.max(want, window)) };
}
