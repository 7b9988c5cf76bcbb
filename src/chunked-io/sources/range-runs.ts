import type { Extents } from '../storage/extents.js';
import { closeQuietly, type Chunks } from './chunks.js';
import type { Ranges } from './ranges.js';
import type { Run, Runs } from './runs.js';

/** The least that is asked for. It costs about as much as a request for one byte. */
const MIN_WINDOW = 64 * 1024;
/** How fast requests grow while reading goes on in order: a gibibyte takes six. */
const GROWTH = 8;
/** A gap up to this size is read through, which is quicker than a new request. */
const NEAR = 256 * 1024;
/** Bounds the connections that one reader holds. Further readers wait their turn. */
const MAX_RUNS = 8;
/** A run whose reader wants more keeps its place for this long between pulls, or readers would oust each other. */
const GRACE = 100;

interface RangeRun extends Run {
  /** The offset up to which somebody is known to want its bytes. */
  wanted: number;
  lastUsed: number;
}

const isSpare = (run: RangeRun): boolean =>
  !run.pending && (run.position >= run.wanted || performance.now() - run.lastUsed >= GRACE);

/** A source that can start anywhere, read through bounded ranges that grow. */
export class RangeRuns implements Runs {
  readonly inOrder = false;
  readonly borrowed = false;
  readonly size: number;
  readonly #ranges: Ranges;
  /** In order of last use. */
  readonly #runs = new Set<RangeRun>();
  readonly #closing = new Set<Promise<void>>();
  /** Those who wait for a place, in order. */
  readonly #waiting = new Set<() => void>();
  #timer: NodeJS.Timeout | undefined;
  #admitting = false;
  #last: Run | undefined;

  constructor(ranges: Ranges) {
    this.size = ranges.size;
    this.#ranges = ranges;
    if (ranges.first) this.#add(ranges.first, 0, ranges.size, 0);
  }

  runFor(position: number, want: number, cached: Extents | undefined): Run | null | Promise<unknown> {
    if (position >= this.size) return null;
    const { jumps, first } = this.#ranges;
    for (const run of this.#runs) {
      if (run.position > position || position >= run.end || (jumps && position - run.position > NEAR))
        continue;
      run.wanted = Math.max(run.wanted, position + want);
      this.#runs.delete(run);
      this.#runs.add(run);
      return run;
    }
    // The first run is unbounded, and its server would go on filling the socket.
    for (const run of this.#runs) {
      if (cached && jumps ? run.chunks === first && isSpare(run) : !run.pending) void this.finish(run);
    }
    if (this.#runs.size < MAX_RUNS) return this.#start(position, want, cached);
    const spare = [...this.#runs].find(isSpare);
    if (!spare) return this.#wait();
    void this.finish(spare);
    return this.#start(position, want, cached);
  }

  #start(position: number, want: number, cached: Extents | undefined): Run {
    let from = position;
    let end = this.size;
    let wanted = position + want;
    if (this.#ranges.jumps) {
      const continued = this.#last?.position === position ? position - this.#last.from : 0;
      const behind = cached?.lengthBefore(position) ?? continued;
      end = Math.min(end, from + Math.max(MIN_WINDOW, want, behind * GROWTH), cached?.nextStart(from) ?? end);
      // Whoever has read this far in order will read on.
      if (behind >= MIN_WINDOW) wanted = end;
      // Runs stop where the next one starts, so at most one chunk comes twice.
      for (const other of this.#runs) {
        if (other.position > from) end = Math.min(end, other.position);
        else other.end = Math.min(other.end, from);
      }
    } else if (cached) {
      from = cached.endOf(0);
    }
    return (this.#last = this.#add(this.#ranges.open(from, end - 1), from, end, wanted));
  }

  #add(chunks: Chunks, from: number, end: number, wanted: number): Run {
    const run = { chunks, from, position: from, end, wanted, lastUsed: 0 };
    this.#runs.add(run);
    return run;
  }

  #wait(): Promise<void> {
    // Time alone can make a run spare.
    this.#timer ??= setInterval(() => this.#admit(), GRACE);
    return new Promise((resolve) => this.#waiting.add(resolve));
  }

  pulled(run: Run): void {
    (run as RangeRun).lastUsed = performance.now();
    this.#admitSoon();
  }

  #admitSoon(): void {
    if (this.#admitting || this.#waiting.size === 0) return;
    this.#admitting = true;
    setImmediate(() => {
      this.#admitting = false;
      this.#admit();
    });
  }

  /** Wakes as many as there are places, so that a long queue costs linear time. */
  #admit(places: number = MAX_RUNS - [...this.#runs].filter((run) => !isSpare(run)).length): void {
    // One that finds its bytes cached takes no place, and leaves it to the next.
    if (places > 0) this.#admitSoon();
    for (const wake of this.#waiting) {
      if (places-- <= 0) return;
      this.#waiting.delete(wake);
      wake();
    }
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  finish(run: Run): Promise<void> {
    this.#runs.delete(run as RangeRun);
    const closing = closeQuietly(run.chunks);
    this.#closing.add(closing);
    return closing.then(() => void this.#closing.delete(closing));
  }

  async close(): Promise<void> {
    for (const run of this.#runs) void this.finish(run);
    this.#admit(Infinity);
    await Promise.all(this.#closing);
  }
}
