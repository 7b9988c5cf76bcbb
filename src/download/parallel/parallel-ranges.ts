// Fetches the missing ranges of a download over several connections, and checks the seams between them.
import { Latch } from '../../base/waiting/latch.js';
import { ExtraConnections, MIN_SHARE, type ExtraRange } from '../../scheduler/extra-connections.js';
import { OVERLAP, type Overlap } from '../../base/chunks/overlap.js';
import { Extents, type Extent } from '../../base/extents.js';
import { clearInterval, setInterval } from '../../base/waiting/timers.js';
import { Seams } from './seams.js';
import { RangeJob, rangeToTakeOver } from './range-job.js';
import type { RemoteFile } from '../../range/remote/remote-file.js';

/** The file that the ranges go to. */
export interface RangeSink {
  /** Lends `work` a way to write. A promise, if `write` returns one, is backpressure. */
  writing(
    work: (write: (position: number, chunk: Buffer) => Promise<void> | undefined) => Promise<void>,
  ): Promise<void>;
  /** Bytes that have been given to `write`, or were there before. */
  readBack(range: Extent): Promise<Overlap>;
}

/** How often an idle connection checks whether it should take over from a slow one. */
const LOOK_EVERY = 100;

/** The gaps of a file, each reaching a little into the saved bytes after it, so that this seam is checked too. */
export function rangesToFetch(saved: Extents, size: number): Extent[] {
  const ranges = new Extents();
  for (const { from, end } of saved.gaps(0, size)) ranges.add(from, Math.min(size, end + OVERLAP));
  // With nothing missing, the last byte is asked for, to learn whether the file is still the same.
  return ranges.total === 0 && size > 0 ? [{ from: size - 1, end: size }] : [...ranges.all];
}

/** Cuts ranges into about `count` shares of equal length. */
function divide(ranges: readonly Extent[], count: number): Extent[] {
  const share = Math.max(MIN_SHARE, ranges.reduce((sum, { from, end }) => sum + end - from, 0) / count);
  return ranges.flatMap(({ from, end }) => {
    const shares = Math.max(1, Math.round((end - from) / share));
    const edge = (index: number): number =>
      index === shares ? end : from + Math.floor((end - from) / shares) * index;
    return Array.from({ length: shares }, (_, index) => ({ from: edge(index), end: edge(index + 1) }));
  });
}

/**
 * Each missing byte is assigned to the newest running reply that covers it. So the primary connection goes on
 * until extra ones cover all that is left, and it fetches whatever they are refused or drop.
 */
export class ParallelRanges {
  readonly #remote: RemoteFile;
  readonly #size: number;
  readonly #sink: RangeSink;
  readonly #extras: ExtraConnections;
  readonly #seams: Seams;
  /** The bytes that have gone to the sink, or need not. */
  readonly #fetched: Extents;
  /** Oldest first. */
  readonly #running = new Set<RangeJob>();
  /** The ranges that extra connections have asked for, and that have not passed their check yet. */
  readonly #unchecked = new Map<ExtraRange, Extent>();
  readonly #tasks = new Set<Promise<void>>();
  /** The equal shares of the work that no extra connection has asked for yet. */
  readonly #shares: Extent[];
  /** In bytes a millisecond, of the job that ended last. */
  #speed = 0;
  readonly #changed = new Latch();
  #failure: { error: unknown } | undefined;

  /** `missing` is what `rangesToFetch` gives. */
  constructor(remote: RemoteFile, sink: RangeSink, missing: readonly Extent[], connections: number) {
    this.#remote = remote;
    this.#size = remote.size as number;
    this.#sink = sink;
    this.#extras = new ExtraConnections(remote, connections);
    this.#fetched = new Extents().with(new Extents().with(missing).gaps(0, this.#size));
    this.#seams = new Seams(remote.target, this.#fetched, (range) => sink.readBack(range));
    this.#shares = divide(missing, connections).slice(1);
  }

  /** `saved` are the bytes that the sink has already. Settles only when no connection is running. */
  async fetch(saved: Extents): Promise<void> {
    const looking = setInterval(this.#changed.wake, LOOK_EVERY).unref();
    try {
      await this.#seams.expectSaved(saved, this.#size);
      await this.#startPrimary(true);
      while (!this.#failure && this.#fetched.endOf(0) < this.#size) {
        this.#withdrawOvertaken();
        for (let range; this.#hasRoom() && (range = this.#nextExtraRange());)
          this.#track(this.#startExtra(range));
        // With nothing else running, the download depends on a range that was only an extra one.
        if (this.#running.size === 0) [...this.#unchecked.keys()][0]?.status?.markNeeded();
        if (this.#running.size + this.#unchecked.size === 0) await this.#startPrimary(false);
        else await this.#changed.wait();
      }
    } finally {
      clearInterval(looking);
      for (const extra of this.#unchecked.keys()) void extra.close();
      this.#unchecked.clear();
      for (const job of this.#running) job.stop();
      await Promise.all(this.#tasks);
    }
    if (this.#failure) throw this.#failure.error;
  }

  #track(work: Promise<void>): void {
    const task: Promise<void> = work
      .catch((error: unknown) => void (this.#failure ??= { error }))
      .then(() => {
        this.#tasks.delete(task);
        this.#changed.wake();
      });
    this.#tasks.add(task);
  }

  /** A range that waits long for a connection or an answer would mostly bring bytes that have come meanwhile. */
  #withdrawOvertaken(): void {
    for (const [extra, { from }] of this.#unchecked) {
      if (this.#fetched.endOf(from) - from < MIN_SHARE) continue;
      this.#unchecked.delete(extra);
      void extra.close();
    }
  }

  #hasRoom(): boolean {
    return this.#extras.hasRoom([...this.#running].filter((job) => !job.extra).length);
  }

  /** Starts the primary connection, with retries and fallbacks, on the first gap and any later ones that its reply covers. */
  async #startPrimary(first: boolean): Promise<void> {
    const remote = this.#remote;
    const [gap] = this.#fetched.gaps(0, this.#size);
    if (!gap) return remote.discard();
    const held = await this.#sink.readBack({ from: Math.max(0, gap.from - OVERLAP), end: gap.from });
    const reach = remote.seekable ? (first ? (remote.firstSpan.end as number) : 0) : this.#size;
    const range = { from: gap.from, end: Math.max(gap.end, reach) };
    const transfer = first
      ? remote.firstBytes(range.from, range.end, held)
      : remote.bytes(range.from, range.end, held);
    this.#track(this.#run(new RangeJob(transfer, range, false)));
  }

  #nextExtraRange(): Extent | undefined {
    const unchecked = [...this.#unchecked.values()];
    for (let share; (share = this.#shares.shift());) {
      const [unfetched] = this.#fetched.gaps(share.from, share.end);
      if (unfetched?.from === share.from) return unfetched;
    }
    const covered = this.#fetched.with([...unchecked, ...[...this.#running].map((job) => job.rest)]);
    return covered.gaps(0, this.#size)[0] ?? rangeToTakeOver([...this.#running], unchecked, this.#speed);
  }

  async #startExtra(range: Extent): Promise<void> {
    const extra = this.#extras.open(range);
    this.#unchecked.set(extra, range);
    try {
      const leadIn = await extra.leadIn;
      const passed = leadIn !== undefined && (await this.#seams.admit(leadIn));
      if (leadIn && !passed) this.#remote.report('seam mismatch');
      if (!this.#unchecked.delete(extra) || !passed) return await extra.reject();
    } catch (error) {
      // A range that is no longer listed was withdrawn, or closed because the download is over.
      if (this.#unchecked.delete(extra)) throw error;
      return await extra.close();
    }
    this.#changed.wake();
    await this.#run(new RangeJob(extra, range, true));
  }

  #reassign(): void {
    let covered = this.#fetched;
    for (const job of [...this.#running].reverse()) {
      job.assign(covered.gaps(job.rest.from, job.rest.end));
      covered = covered.with([job.rest]);
    }
    const jobs = [...this.#running];
    jobs.forEach((job, index) => {
      const { from, end } = job.rest;
      job.setCovered(jobs.slice(0, index).some(({ rest }) => rest.from <= from && end <= rest.end));
    });
  }

  async #run(job: RangeJob): Promise<void> {
    this.#running.add(job);
    this.#reassign();
    await this.#sink.writing(async (write) => {
      try {
        await job.pump((position, chunk) => {
          this.#seams.check(position, chunk);
          this.#fetched.add(position, position + chunk.length);
          return write(position, chunk);
        });
      } catch (error) {
        const attempt = { role: 'parallel connection', othersRunning: this.#running.size > 1 } as const;
        if (this.#remote.recovery.rule(error, attempt).action === 'fail')
          throw (this.#failure ??= { error }).error;
        this.#extras.retire();
      } finally {
        this.#speed = job.meanSpeed;
        this.#running.delete(job);
        this.#reassign();
        this.#changed.wake();
      }
    });
  }
}
