// The open ranges of one reader: which one serves a read, what to request if none does, and which to close.
import { closeQuietly } from '../base/chunks/chunks.js';
import type { Extents } from '../base/extents.js';
import { ConnectionBudget } from './connection-budget.js';
import { FirstReply } from './first-reply.js';
import { NO_CHUNKS, OpenRange, type RangeKind, type RangePlan, type Read } from './open-range.js';
import type { RangeChunks, Ranges } from './ranges.js';
import { IN_ORDER, LARGE_READ, MAX_RANGE, ReadAhead } from './read-ahead/read-ahead.js';
import { MIN_WINDOW, NEAR, RequestSizes } from './request-size.js';

/** What it needs of the scheduler, which has the reads. */
export interface Reads {
  /** Some read is waiting for a connection. */
  readonly anyQueued: boolean;
  /** That of the latest read. */
  readonly lastSerial: number;
  pull(range: OpenRange): Promise<void>;
  unassignedWithin(from: number, end: number): Read[];
  /** Its range has been closed or cut short, so it needs another. */
  reassign(read: Read): void;
  /** A connection may have come free. */
  onRoom(): void;
}

export class OpenRanges {
  /** Unset if the reader began with a probe, or with no reply. */
  readonly firstReply: FirstReply | undefined;
  /** In order of last use. */
  readonly #open = new Set<OpenRange>();
  readonly #closing = new Set<Promise<void>>();
  readonly #budget: ConnectionBudget;
  readonly #sizes: RequestSizes;
  #toEnd = false;

  constructor(
    readonly ranges: Ranges,
    private readonly connections: number,
    private readonly cached: Extents | undefined,
    readonly reads: Reads,
  ) {
    this.#budget = new ConnectionBudget(ranges, connections, this.#open, () => reads.onRoom());
    this.#sizes = new RequestSizes(ranges.leastRange, cached);
    if (!ranges.first) return;
    const { kind, chunks, from, end } = ranges.first;
    const range = this.#add({ kind, from, end, wanted: 0, behind: 0 }, chunks, kind === 'whole');
    if (kind === 'whole') this.firstReply = new FirstReply(range, this, ranges.first);
  }

  isOpen(range: OpenRange): boolean {
    return this.#open.has(range);
  }

  /** Whether one of them will become idle by time alone. */
  get anyInGrace(): boolean {
    return [...this.#open].some((range) => !range.inUse && !range.idle);
  }

  /** The open range that should bring `position`, if one should. */
  find(position: number): OpenRange | undefined {
    for (const range of this.#open) {
      if (!range.covers(position) || (this.ranges.jumps && !range.isNear(position))) continue;
      if (!range.isNear(position)) this.ranges.report('reads through');
      this.#open.delete(range);
      this.#open.add(range);
      return range;
    }
    return undefined;
  }

  /** Opens a range for a read that none serves, unless there is no connection for it. */
  openFor(read: Read): OpenRange | undefined {
    const { ranges, cached, firstReply } = this;
    const kind = (ranges.jumps && firstReply?.kindOfRangeFor(read)) || 'range';
    if (kind === 'trial' && !this.#budget.hasRoomFor('trial')) return undefined;
    // Without a cache there are no scattered reads, and without jumps a new request replaces the others.
    if (cached && ranges.jumps) firstReply?.closeIfNeedless();
    else if (kind === 'range') this.#closeWhere((range) => !range.inUse);
    if (!this.#budget.hasRoomFor('read')) {
      const idle = [...this.#open].find((range) => range.idle && !this.#isKept(range));
      if (!idle) return undefined;
      void this.close(idle);
    }
    if (ranges.jumps) return this.#jump(read, kind);
    const from = cached?.endOf(0) ?? read.position;
    return this.#add(
      { kind, from, end: ranges.size, wanted: 0, behind: 0 },
      ranges.open(from, ranges.size),
      false,
    );
  }

  #jump(read: Read, kind: RangeKind): OpenRange {
    const { ranges } = this;
    const { position } = read;
    const toEnd = this.#toEnd && read.demand.kind !== 'random';
    const behind = this.#sizes.behind(read);
    const large = toEnd || read.end - position >= LARGE_READ;
    const prefetch = this.connections > 1 && kind !== 'stand-in' && (behind >= IN_ORDER || large);
    const nearby = this.reads.unassignedWithin(position - NEAR, position + NEAR);
    let { from, end } = this.#sizes.idealRange(read, behind, nearby);
    if (toEnd || (prefetch && behind >= IN_ORDER)) end = this.cached?.nextStart(position) ?? Infinity;
    end = Math.min(end, ranges.size);
    for (const other of this.#open) {
      if (other.position > position) end = Math.min(end, other.position);
      else if (other.end <= position) from = Math.max(from, other.end);
    }
    if (kind === 'range') this.#endOthersAt(from);
    // A reader that has come this far in order is expected to want all of the range.
    const plan = { kind, from, end, behind, wanted: toEnd || behind >= MIN_WINDOW ? end : 0 };
    if (kind === 'range') return this.#add(plan, prefetch ? undefined : ranges.open(from, end), prefetch);
    return this.#add(plan, kind === 'trial' ? ranges.attempt(from, end) : NO_CHUNKS, prefetch);
  }

  /** Each range stops where the next one starts, so at most one chunk is fetched twice. */
  #endOthersAt(from: number): void {
    for (const other of this.#open) {
      if (other.position >= from || other.end <= from) continue;
      other.end = from;
      for (const read of other.reads) if (read.position >= from) this.reads.reassign(read);
    }
  }

  /** With `prefetch`, `chunks` may be left out, and the read-ahead makes the request. */
  #add(plan: RangePlan, chunks: RangeChunks | undefined, prefetch: boolean): OpenRange {
    const { ranges, connections } = this;
    const range = new OpenRange(plan);
    if (prefetch && connections > 1) {
      const hasRoom = (): boolean => !this.reads.anyQueued && this.#budget.hasRoomFor('prefetch');
      range.readAhead = new ReadAhead(
        { ranges, connections, extras: this.#budget.extras, hasRoom },
        range,
        chunks,
      );
    }
    range.chunks = range.readAhead ?? (chunks as RangeChunks);
    this.#open.add(range);
    if (plan.kind !== 'stand-in') this.#sizes.remember(range);
    return range;
  }

  /** A range has brought a chunk, or has ended. */
  pulled(range: OpenRange): void {
    if (range.kind === 'trial') {
      range.kind = 'range';
      if (range.hasBytes) this.#endOthersAt(range.from);
      else this.firstReply?.trialRefused();
    }
    if (range.hasBytes) this.firstReply?.gotBytesFrom(range);
  }

  /** A stream has taken over the reader, and will read it to its end. */
  expectAll(): void {
    this.#toEnd = this.ranges.cheapToAbandon;
  }

  /** Closes the prefetches that a seek has left behind. They are kept after a short step back, as parsers take. */
  moved(position: number): void {
    this.#closeWhere((range) => {
      const wanted = position >= range.position - MAX_RANGE && range.isNear(position);
      return range.prefetches > 0 && !range.inUse && !wanted;
    });
  }

  #isKept(range: OpenRange): boolean {
    return range === this.firstReply?.range && this.firstReply.isKept;
  }

  #closeWhere(test: (range: OpenRange) => boolean): void {
    for (const range of this.#open) if (test(range) && !this.#isKept(range)) void this.close(range);
  }

  /** Its reads get another range. */
  close(range: OpenRange): Promise<void> {
    this.#open.delete(range);
    for (const read of range.reads) this.reads.reassign(read);
    const closing = closeQuietly(range.chunks);
    range.chunks = NO_CHUNKS;
    this.#closing.add(closing);
    this.reads.onRoom();
    return closing.then(() => void this.#closing.delete(closing));
  }

  async closeAll(): Promise<void> {
    for (const range of this.#open) void this.close(range);
    await Promise.all(this.#closing);
  }
}
