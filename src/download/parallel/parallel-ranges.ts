// Fetches the missing ranges of a download over several connections, and checks the seams between them.
import { ignore } from '../../base/abort.js';
import { ExtraConnections, MIN_SHARE, type ExtraRange } from '../../base/ranges/extra-connections.js';
import { OVERLAP, type Overlap } from '../../base/ranges/overlap.js';
import { ResponseError } from '../../base/errors.js';
import { Extents, type Extent } from '../../base/extents.js';
import { clearInterval, setInterval } from '../../base/timers.js';
import { Seams } from './seams.js';
import { SpoiledBytesError } from '../../range/remote/range-errors.js';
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

/** How often a free connection looks for one to help. */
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
 * Each missing byte is the duty of the newest running reply that covers it. So the first reply goes on
 * until extra connections have taken all that is left, and whatever they refuse or drop falls back to it.
 */
export class ParallelRanges {
  readonly #remote: RemoteFile;
  readonly #size: number;
  readonly #sink: RangeSink;
  readonly #extras: ExtraConnections;
  readonly #seams: Seams;
  /** The bytes that have gone to the sink, or need not. */
  readonly #taken: Extents;
  /** Oldest first. */
  readonly #running = new Set<RangeJob>();
  /** The ranges that extra connections have asked for, and that have not passed their check yet. */
  readonly #offers = new Map<ExtraRange, Extent>();
  readonly #tasks = new Set<Promise<void>>();
  /** The first split of the work, as far as it has not been offered. */
  readonly #shares: Extent[];
  /** In bytes a millisecond, of the job that ended last. */
  #speed = 0;
  #wake: () => void = ignore;
  #failure: { error: unknown } | undefined;

  /** `missing` is what `rangesToFetch` gives. */
  constructor(remote: RemoteFile, sink: RangeSink, missing: readonly Extent[], connections: number) {
    this.#remote = remote;
    this.#size = remote.size as number;
    this.#sink = sink;
    this.#extras = new ExtraConnections(remote, connections);
    this.#taken = new Extents().with(new Extents().with(missing).gaps(0, this.#size));
    this.#seams = new Seams(remote.target, this.#taken, (range) => sink.readBack(range));
    this.#shares = divide(missing, connections).slice(1);
  }

  /** `saved` are the bytes that the sink has already. Settles only when no connection is running. */
  async fetch(saved: Extents): Promise<void> {
    const looking = setInterval(() => this.#wake(), LOOK_EVERY).unref();
    try {
      await this.#seams.expectSaved(saved, this.#size);
      await this.#startSurely(true);
      while (!this.#failure && this.#taken.endOf(0) < this.#size) {
        for (let range; this.#hasRoom() && (range = this.#rangeToOffer());) this.#track(this.#offer(range));
        if (this.#running.size + this.#offers.size === 0) await this.#startSurely(false);
        else await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    } finally {
      clearInterval(looking);
      for (const extra of this.#offers.keys()) void extra.close();
      this.#offers.clear();
      for (const job of this.#running) job.dismiss();
      await Promise.all(this.#tasks);
    }
    if (this.#failure) throw this.#failure.error;
  }

  #track(work: Promise<void>): void {
    const task: Promise<void> = work
      .catch((error: unknown) => void (this.#failure ??= { error }))
      .then(() => {
        this.#tasks.delete(task);
        this.#wake();
      });
    this.#tasks.add(task);
  }

  #hasRoom(): boolean {
    return this.#extras.hasRoom([...this.#running].filter((job) => !job.extra).length);
  }

  /** Fetches the first gap with retries and fallbacks, and all the later ones too if its reply comes to them. */
  async #startSurely(first: boolean): Promise<void> {
    const remote = this.#remote;
    const [gap] = this.#taken.gaps(0, this.#size);
    if (!gap) return remote.discard();
    const held = await this.#sink.readBack({ from: Math.max(0, gap.from - OVERLAP), end: gap.from });
    const reach = remote.seekable ? (first ? (remote.firstSpan.end as number) : 0) : this.#size;
    const range = { from: gap.from, end: Math.max(gap.end, reach) };
    const transfer = first
      ? remote.firstBytes(range.from, range.end, held)
      : remote.bytes(range.from, range.end, held);
    this.#track(this.#run(new RangeJob(transfer, range, false)));
  }

  #rangeToOffer(): Extent | undefined {
    const offered = [...this.#offers.values()];
    for (let share; (share = this.#shares.shift());) {
      const [untaken] = this.#taken.gaps(share.from, share.end);
      if (untaken?.from === share.from) return untaken;
    }
    const covered = this.#taken.with([...offered, ...[...this.#running].map((job) => job.rest)]);
    return covered.gaps(0, this.#size)[0] ?? rangeToTakeOver([...this.#running], offered, this.#speed);
  }

  async #offer(range: Extent): Promise<void> {
    const extra = this.#extras.open(range);
    this.#offers.set(extra, range);
    try {
      const leadIn = await extra.leadIn;
      const passed = leadIn !== undefined && (await this.#seams.admit(leadIn));
      if (!this.#offers.delete(extra) || !passed) return await extra.reject();
    } catch (error) {
      // An offer that is no longer listed was closed because the download is over.
      if (this.#offers.delete(extra)) throw error;
      return await extra.close();
    }
    this.#wake();
    await this.#run(new RangeJob(extra, range, true));
  }

  #assignDuties(): void {
    let covered = this.#taken;
    for (const job of [...this.#running].reverse()) {
      job.assign(covered.gaps(job.rest.from, job.rest.end));
      covered = covered.with([job.rest]);
    }
  }

  async #run(job: RangeJob): Promise<void> {
    this.#running.add(job);
    this.#assignDuties();
    await this.#sink.writing(async (write) => {
      try {
        await job.pump((position, chunk) => {
          this.#seams.check(position, chunk);
          this.#taken.add(position, position + chunk.length);
          return write(position, chunk);
        });
      } catch (error) {
        // Our own extra connections may be why the server refuses this one. Its range waits for them.
        const refused = error instanceof ResponseError && !(error instanceof SpoiledBytesError);
        if (!refused || this.#running.size === 1) throw (this.#failure ??= { error }).error;
        this.#extras.retire();
      } finally {
        this.#speed = job.meanSpeed;
        this.#running.delete(job);
        this.#assignDuties();
        this.#wake();
      }
    });
  }
}
