// One connection's work in a parallel download, and the choice of which to take over from.
import { performance } from 'node:perf_hooks';
import { MIN_SHARE } from '../../scheduler/extra-connections.js';
import type { Extent } from '../../base/extents.js';
import type { RangeChunks } from '../../scheduler/ranges.js';

/** A connection that will finish within this many milliseconds is left alone. */
const WORTH_HELPING = 400;
/** How far back speed is judged. */
const SPEED_WINDOW = 300;

/** A range that a connection is fetching, of which it keeps only the bytes assigned to it. */
export class RangeJob {
  readonly extra: boolean;
  readonly started = performance.now();
  /** The part of its range that has not arrived yet. */
  readonly rest: Extent;
  /** The parts of that which no newer job covers, in order. */
  assigned: Extent[] = [];
  readonly #chunks: RangeChunks;
  readonly #from: number;
  #readings: { time: number; position: number }[];

  constructor(chunks: RangeChunks, range: Extent, extra: boolean) {
    this.extra = extra;
    this.rest = { ...range };
    this.#chunks = chunks;
    this.#from = range.from;
    this.#readings = [{ time: this.started, position: range.from }];
  }

  /** Says whether an older job would go on to fetch all that is left of this one's range. */
  setCovered(covered: boolean): void {
    if (this.extra && this.#chunks.status) this.#chunks.status.covered = covered;
  }

  assign(assigned: Extent[]): void {
    this.assigned = assigned;
    if (assigned.length === 0) this.stop();
  }

  /** Ends the job where it stands, with no error. */
  stop(): void {
    this.assigned = [];
    this.rest.end = this.rest.from;
    void this.#chunks.close();
  }

  /** Hands its assigned bytes to `keep`, until none is left or an extra connection gives up. */
  async pump(keep: (position: number, chunk: Buffer) => Promise<void> | undefined): Promise<void> {
    const { rest } = this;
    const unlessStopped = (error: unknown): null => {
      if (this.assigned.length > 0) throw error;
      return null;
    };
    try {
      for (let chunk; this.assigned.length > 0 && (chunk = await this.#chunks.next().catch(unlessStopped));) {
        const at = rest.from;
        let backpressure: Promise<void> | undefined;
        rest.from += chunk.length;
        for (let part; (part = this.assigned[0]) && part.from < rest.from;) {
          const end = Math.min(part.end, rest.from);
          backpressure = keep(part.from, chunk.subarray(part.from - at, end - at)) ?? backpressure;
          if ((part.from = end) === part.end) this.assigned.shift();
        }
        if (this.assigned.length === 0) this.stop();
        if (backpressure) await backpressure;
      }
    } finally {
      this.stop();
    }
  }

  /** Bytes a millisecond, since it started. */
  get meanSpeed(): number {
    return (this.rest.from - this.#from) / Math.max(1, performance.now() - this.started);
  }

  /** The same over the last `SPEED_WINDOW` or two. */
  recentSpeed(): number {
    const now = { time: performance.now(), position: this.rest.from };
    const last = this.#readings.at(-1) ?? now;
    if (now.time - last.time >= SPEED_WINDOW) this.#readings = [last, now];
    const since = this.#readings[0] ?? now;
    return (now.position - since.position) / Math.max(1, now.time - since.time);
  }
}

/** The end of the slowest job's assigned bytes: as much as lets it and a helper of `helperSpeed` finish together. */
export function rangeToTakeOver(
  jobs: readonly RangeJob[],
  unchecked: readonly Extent[],
  helperSpeed: number,
): Extent | undefined {
  if (helperSpeed === 0) return undefined;
  const candidates = jobs.flatMap((job) => {
    const last = job.assigned.findLast(
      ({ from, end }) => !unchecked.some((one) => one.from < end && from < one.end),
    );
    if (!last || performance.now() - job.started < SPEED_WINDOW) return [];
    return [{ last, position: job.rest.from, left: last.end - job.rest.from, speed: job.recentSpeed() }];
  });
  const [slowest] = candidates.sort((a, b) => a.speed / a.left - b.speed / b.left);
  if (!slowest || slowest.left / slowest.speed < WORTH_HELPING) return undefined;
  const { last, position, left, speed } = slowest;
  const kept = Math.floor((left * speed) / (speed + helperSpeed));
  if (kept < MIN_SHARE) return helperSpeed < speed * 2 ? undefined : { ...last };
  return left - kept < MIN_SHARE ? undefined : { from: Math.max(last.from, position + kept), end: last.end };
}
