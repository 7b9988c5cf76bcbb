// One open range of a reader, which is read in order for the reads that are assigned to it.
import { performance } from 'node:perf_hooks';
import type { RangeChunks } from './ranges.js';
import { IN_ORDER, type ReadAhead } from './read-ahead/read-ahead.js';
import { NEAR } from './request-size.js';
import type { WaitingRead } from './waiting-read.js';

/** A range with more to give keeps its connection for this long between reads, or parts would close each other's. */
export const GRACE = 100;

/**
 * - `whole`: the first reply, with all of the content.
 * - `probe`: the first reply, with a range that was asked for in advance. It stays open until it is read.
 * - `trial`: a speculative range, while the whole reply is kept in case it is refused. Its first pull makes it a `range`.
 * - `stand-in`: no request at all. A trial has been refused, so its reads wait while the whole reply is read on.
 */
export type RangeKind = 'whole' | 'probe' | 'trial' | 'stand-in' | 'range';

export interface RangePlan {
  readonly kind: RangeKind;
  readonly from: number;
  readonly end: number;
  readonly wanted: number;
  readonly behind: number;
}

export type Read = WaitingRead<OpenRange>;

export const NO_CHUNKS: RangeChunks = { next: async () => null, close() {} };

export class OpenRange implements RangePlan {
  kind: RangeKind;
  chunks = NO_CHUNKS;
  readAhead: ReadAhead | undefined;
  readonly from: number;
  /** The offset of its next byte. */
  position: number;
  /** The offset after its last byte. A later range may cut it shorter. */
  end: number;
  /** The offset up to which some read is known to want its bytes. */
  wanted: number;
  /** How much was read in order before `from`. */
  readonly behind: number;
  /** How many of its bytes have gone to reads. */
  taken = 0;
  readonly reads = new Set<Read>();
  /** The pull in flight. It never rejects. */
  pulling: Promise<void> | undefined;
  /** A loop is pulling it for as long as it has reads. */
  driven = false;
  /** The reads that its last chunk completed have not been told yet. */
  delivering = false;
  lastUsed = 0;
  /** The serial of the latest read when it first lay unread, as a first reply does from the start. */
  leftAfter: number | undefined;
  #servedCursor = false;

  constructor({ kind, from, end, wanted, behind }: RangePlan) {
    this.kind = kind;
    this.from = this.position = from;
    this.end = end;
    this.wanted = wanted;
    this.behind = behind;
    if (kind === 'whole' || kind === 'probe') this.leftAfter = 0;
  }

  get hasBytes(): boolean {
    return this.position > this.from;
  }

  get prefetches(): number {
    return this.readAhead?.ahead.length ?? 0;
  }

  /** Whether it counts as one connection, beside those of its prefetches. */
  get holdsConnection(): boolean {
    return this.kind !== 'probe' && (this.readAhead?.hasPrimary ?? true);
  }

  get inUse(): boolean {
    return this.reads.size > 0 || this.delivering || this.kind === 'probe';
  }

  /** Whether it may be closed to free its connection. */
  get idle(): boolean {
    const satisfied = this.position >= this.wanted && this.prefetches === 0;
    return !this.inUse && (satisfied || performance.now() - this.lastUsed >= GRACE);
  }

  /** Whether it stays open when its last read is cancelled: it is a first reply, the cursor's, or reads ahead. */
  get outlivesReads(): boolean {
    const readsAhead = this.prefetches > 0 && this.behind >= IN_ORDER;
    return this.kind === 'whole' || this.kind === 'probe' || this.#servedCursor || readsAhead;
  }

  /** Whether a `random` read came after the range was left unread, so that it may have broken before that read began. */
  isLeftOverFor({ demand, serial }: Read): boolean {
    return demand.kind === 'random' && serial > (this.leftAfter ?? Infinity);
  }

  covers(position: number): boolean {
    return this.position <= position && position < this.end;
  }

  /** Whether reading on to `position` is quicker than a new request. */
  isNear(position: number): boolean {
    return (
      this.kind === 'probe' ||
      position - this.position <= NEAR ||
      (this.readAhead?.hasFetched(position) ?? false)
    );
  }

  assign(read: Read): void {
    read.range = this;
    this.reads.add(read);
    this.wanted = Math.max(this.wanted, read.end);
    this.#servedCursor ||= read.demand.kind === 'cursor';
  }

  /** A read has been cancelled, so nothing more is prefetched for it. */
  forget({ end }: Read): void {
    if (!this.readAhead || end < this.wanted) return;
    this.wanted = this.position;
    for (const read of this.reads) this.wanted = Math.max(this.wanted, read.end);
  }
}
