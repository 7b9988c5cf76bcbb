import { NotRewindableError } from '../../errors.js';
import { ignore } from '../abort.js';
import type { Extents } from '../storage/extents.js';
import type { Chunks } from './chunks.js';
import type { Ranges } from './ranges.js';

/** Chunks that are being read in order, and the offsets that they cover. */
export interface Run {
  readonly chunks: Chunks;
  readonly from: number;
  /** The offset of its next byte. */
  position: number;
  /** The offset after its last wanted byte. A later run may cut it shorter. */
  end: number;
  /** The pull in flight, which everyone who waits on this run shares. */
  pending?: Promise<Buffer | null> | undefined;
}

/** Decides which run brings a byte that is not cached. */
export interface Runs {
  readonly size: number | undefined;
  readonly inOrder: boolean;
  readonly borrowed: boolean;
  /** The run to pull for `position`; `null` at the end; or a promise to wait for before asking again. */
  runFor(position: number, want: number, cached: Extents | undefined): Run | null | Promise<unknown>;
  /** The run has given all its bytes. */
  finish(run: Run): Promise<void>;
  close(): Promise<void>;
}

/** A source that is read once, in order. */
export class SingleRun implements Runs {
  readonly inOrder = true;
  readonly borrowed: boolean;
  size: number | undefined;
  readonly #run: Run;
  readonly #onEnd: () => Promise<void>;
  #ended = false;

  constructor(chunks: Chunks, size: number | undefined, onEnd: () => Promise<void>) {
    this.borrowed = chunks.borrowed === true;
    this.size = size;
    this.#run = { chunks, from: 0, position: 0, end: Infinity };
    this.#onEnd = onEnd;
  }

  runFor(position: number): Run | null {
    if (position < this.#run.position) {
      throw new NotRewindableError(
        `Byte ${position} is gone: the reader was no longer rewindable when it passed`,
      );
    }
    // A declared size is not trusted: only the source's own end shows that it did not run past.
    return this.#ended ? null : this.#run;
  }

  async finish(run: Run): Promise<void> {
    this.size = run.position;
    await this.close();
    this.#ended = true;
  }

  async close(): Promise<void> {
    try {
      await this.#run.chunks.close();
    } finally {
      await this.#onEnd();
    }
  }
}

/** The least that is asked for. It costs about as much as a request for one byte. */
const MIN_WINDOW = 64 * 1024;
/** How fast requests grow while reading goes on in order: a gibibyte takes six. */
const GROWTH = 8;
/** A gap up to this size is read through, which is quicker than a new request. */
const NEAR = 256 * 1024;
/** Bounds the connections that one reader holds. Interleaved readers beyond it start new requests. */
const MAX_RUNS = 8;

/** A source that can start anywhere, read through bounded ranges that grow. */
export class RangeRuns implements Runs {
  readonly inOrder = false;
  readonly borrowed = false;
  readonly size: number;
  readonly #ranges: Ranges;
  /** In order of last use. */
  readonly #runs = new Set<Run>();
  readonly #closing = new Set<Promise<void>>();
  #last: Run | undefined;

  constructor(ranges: Ranges) {
    this.size = ranges.size;
    this.#ranges = ranges;
    if (ranges.first) this.#runs.add({ chunks: ranges.first, from: 0, position: 0, end: ranges.size });
  }

  runFor(position: number, want: number, cached: Extents | undefined): Run | null | Promise<unknown> {
    if (position >= this.size) return null;
    const near = this.#ranges.jumps ? NEAR : Infinity;
    for (const run of this.#runs) {
      if (run.position > position || position >= run.end || position - run.position > near) continue;
      this.#runs.delete(run);
      this.#runs.add(run);
      return run;
    }
    const runs = [...this.#runs];
    const idle = runs.filter((run) => !run.pending);
    // The first run is unbounded, and its server would go on filling the socket.
    const unwanted =
      cached && this.#ranges.jumps ? idle.filter((run) => run.chunks === this.#ranges.first) : idle;
    for (const run of unwanted) void this.finish(run);
    if (this.#runs.size === MAX_RUNS) {
      if (!idle[0]) return Promise.race(runs.map((run) => run.pending as Promise<unknown>));
      void this.finish(idle[0]);
    }
    return this.#start(position, want, cached);
  }

  #start(position: number, want: number, cached: Extents | undefined): Run {
    let from = position;
    let end = this.size;
    if (this.#ranges.jumps) {
      const continued = this.#last?.position === position ? position - this.#last.from : 0;
      const behind = cached?.lengthBefore(position) ?? continued;
      end = Math.min(end, from + Math.max(MIN_WINDOW, want, behind * GROWTH));
      end = Math.min(end, cached?.nextStart(from) ?? end);
      // Runs never overlap, so no byte comes twice.
      for (const other of this.#runs) {
        if (other.position > from) end = Math.min(end, other.position);
        else other.end = Math.min(other.end, from);
      }
    } else if (cached) {
      from = cached.endOf(0);
    }
    this.#last = { chunks: this.#ranges.open(from, end - 1), from, position: from, end };
    this.#runs.add(this.#last);
    return this.#last;
  }

  finish(run: Run): Promise<void> {
    this.#runs.delete(run);
    const closing = (async () => run.chunks.close())().catch(ignore);
    this.#closing.add(closing);
    return closing.then(() => void this.#closing.delete(closing));
  }

  async close(): Promise<void> {
    for (const run of this.#runs) void this.finish(run);
    this.#ranges.close?.();
    await Promise.all(this.#closing);
  }
}
