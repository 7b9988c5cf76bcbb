// The open ranges of one reader: which one serves a position, when to request another, and which to close.
import { performance } from 'node:perf_hooks';
import { closeQuietly, type Chunks } from '../base/chunks/chunks.js';
import type { Extents } from '../base/extents.js';
import { ExtraConnections } from './extra-connections.js';
import type { Ranges } from './ranges.js';
import { FirstReply } from './first-reply.js';
import {
  GRACE,
  holdsSlot,
  isIdle,
  isInUse,
  isNear,
  isTrial,
  prefetches,
  type RangeStream,
} from './open-range.js';
import { MIN_WINDOW, WaitingReads, idealRange } from './request-size.js';
import { IN_ORDER, LARGE_READ, MAX_RANGE, ReadAhead } from './read-ahead.js';
import { SlotQueue } from './slot-queue.js';

/** Scattered reads may hold this many ranges open, or `connections` if that is more. Further ones wait. */
const MIN_SLOTS = 8;

export class RangeStreams {
  readonly ranges: Ranges;
  readonly connections: number;
  readonly extras: ExtraConnections;
  readonly waitingReads = new WaitingReads();
  readonly #slots: number;
  /** In order of last use. */
  readonly #open = new Set<RangeStream>();
  readonly #closing = new Set<Promise<void>>();
  readonly #queue = new SlotQueue(() => this.#freeSlots(), GRACE);
  /** Unset if the reader began with a probe, or with no reply. */
  readonly firstReply: FirstReply | undefined;
  #latest: RangeStream | undefined;
  #toEnd = false;

  constructor(ranges: Ranges, connections: number) {
    this.ranges = ranges;
    this.connections = connections;
    this.extras = new ExtraConnections(ranges, connections);
    this.#slots = Math.max(MIN_SLOTS, connections);
    if (!ranges.first) return;
    const { kind, chunks, from, end } = ranges.first;
    const stream = this.#add({ kind, from, end, wanted: 0, behind: 0 }, chunks, kind === 'whole');
    if (kind === 'whole') this.firstReply = new FirstReply(stream, this, ranges.first);
    this.#latest = stream;
  }

  /** The range to pull for `position`. Without one, wait for `slotFreed()` and ask again. */
  streamFor(position: number, want: number, cached: Extents | undefined): RangeStream | undefined {
    const { size, jumps } = this.ranges;
    const { firstReply } = this;
    for (const stream of this.#open) {
      if (stream.position > position || position >= stream.end || (jumps && !isNear(stream, position)))
        continue;
      if (!isNear(stream, position)) this.ranges.report('reads through');
      stream.wanted = Math.max(stream.wanted, position + want);
      this.#open.delete(stream);
      this.#open.add(stream);
      return stream;
    }
    const trial = jumps && firstReply !== undefined && firstReply.backsUp(position);
    if (trial && firstReply.standsInForRanges) return firstReply.stream;
    if (trial && this.#trialsLeft() === 0) return undefined;
    // Without a cache there are no scattered reads, and without jumps a new request replaces the others.
    if (cached && jumps) firstReply?.closeIfNeedless();
    else if (!trial) this.#closeWhere((stream) => !isInUse(stream) && !this.#isKept(stream));
    if (this.#count(holdsSlot) + this.extras.inUse >= this.#slots) {
      const idle = [...this.#open].find((stream) => isIdle(stream) && !this.#isKept(stream));
      if (!idle) return undefined;
      void this.finish(idle);
    }
    if (jumps) return this.#jump(position, this.#toEnd ? Infinity : want, cached, trial);
    const from = cached?.endOf(0) ?? position;
    const bounds = { kind: 'range', from, end: size, wanted: position + want, behind: 0 } as const;
    return this.#add(bounds, this.ranges.open(from, size), false);
  }

  /** A stream has taken over the reader, and will read it to its end. */
  expectAll(): void {
    this.#toEnd = this.ranges.cheapToAbandon;
  }

  isOpen(stream: RangeStream): boolean {
    return this.#open.has(stream);
  }

  #isKept(stream: RangeStream): boolean {
    return stream === this.firstReply?.stream && this.firstReply.isKept;
  }

  slotFreed(): Promise<void> {
    return this.#queue.wait();
  }

  #count(test: (stream: RangeStream) => boolean): number {
    return [...this.#open].filter(test).length;
  }

  /** One slot stays with the whole reply during trials. */
  #trialsLeft(): number {
    return Math.max(0, Math.min(this.ranges.attemptsAllowed, this.#slots - 1) - this.#count(isTrial));
  }

  #freeSlots(): number {
    if (this.firstReply?.isKept && this.#count(isTrial) > 0) return this.#trialsLeft();
    return this.#slots - this.extras.inUse - this.#count((stream) => holdsSlot(stream) && !isIdle(stream));
  }

  /** Whether one more range may be prefetched at the moment. */
  hasRoom(): boolean {
    const primaries = this.#count(holdsSlot);
    const ahead = [...this.#open].reduce((sum, stream) => sum + prefetches(stream), 0);
    return this.#queue.empty && primaries + ahead <= this.connections && this.extras.hasRoom(primaries);
  }

  #closeWhere(test: (stream: RangeStream) => boolean): void {
    for (const stream of this.#open) if (test(stream)) void this.finish(stream);
  }

  #jump(position: number, want: number, cached: Extents | undefined, trial: boolean): RangeStream {
    const { ranges } = this;
    const latest = this.#latest;
    const continued = latest?.position === position ? latest.behind + position - latest.from : 0;
    // The cache alone does not show it: it may have stopped, or have dropped those bytes.
    const behind = Math.max(cached?.lengthBefore(position) ?? 0, continued);
    const prefetch = this.connections > 1 && (behind >= IN_ORDER || want >= LARGE_READ);
    let { from, end } = idealRange({ position, want, behind, cached }, this.waitingReads, ranges.leastRange);
    from = cached?.gaps(from, position + 1).at(-1)?.from ?? position;
    if (prefetch && behind >= IN_ORDER) end = ranges.size;
    end = Math.min(end, ranges.size, cached?.nextStart(position) ?? end);
    for (const other of this.#open) {
      if (other.position > position) end = Math.min(end, other.position);
      else if (other.end <= position) from = Math.max(from, other.end);
    }
    if (!trial) this.#endOthersAt(from);
    // A reader that has come this far in order is expected to want all of the range.
    const wanted = behind >= MIN_WINDOW ? end : position + want;
    const chunks = trial ? ranges.attempt(from, end) : prefetch ? undefined : ranges.open(from, end);
    const kind = trial ? 'trial' : 'range';
    return (this.#latest = this.#add({ kind, from, end, wanted, behind }, chunks, prefetch));
  }

  /** Each range stops where the next one starts, so at most one chunk is fetched twice. */
  #endOthersAt(from: number): void {
    for (const other of this.#open) if (other.position < from) other.end = Math.min(other.end, from);
  }

  /** With `prefetch`, `chunks` may be left out, and the read-ahead makes the request. */
  #add(
    bounds: Pick<RangeStream, 'kind' | 'from' | 'end' | 'wanted' | 'behind'>,
    chunks: Chunks | undefined,
    prefetch: boolean,
  ): RangeStream {
    const stream: RangeStream = { ...bounds, chunks: chunks as Chunks, position: bounds.from, lastUsed: 0 };
    if (prefetch && this.connections > 1)
      stream.chunks = stream.readAhead = new ReadAhead(this, stream, chunks);
    this.#open.add(stream);
    return stream;
  }

  /** A pull of the range has settled. */
  pulled(stream: RangeStream): void {
    stream.lastUsed = performance.now();
    const hasBytes = stream.position > stream.from;
    if (isTrial(stream) && hasBytes) this.#endOthersAt(stream.from);
    else if (isTrial(stream)) this.firstReply?.trialRefused();
    if (isTrial(stream)) stream.kind = 'range';
    if (hasBytes && stream !== this.firstReply?.stream && this.firstReply?.isKept)
      this.firstReply.rangeWorked();
    this.#queue.admitSoon();
  }

  /** Closes the prefetches that a seek has left behind. They are kept after a short step back, as parsers take. */
  moved(position: number): void {
    this.#closeWhere((stream) => {
      const wanted = position >= stream.position - MAX_RANGE && isNear(stream, position);
      return prefetches(stream) > 0 && !stream.pending && !wanted && !this.#isKept(stream);
    });
  }

  finish(stream: RangeStream): Promise<void> {
    this.#open.delete(stream);
    const closing = closeQuietly(stream.chunks);
    this.#closing.add(closing);
    return closing.then(() => void this.#closing.delete(closing));
  }

  async close(): Promise<void> {
    this.#closeWhere(() => true);
    this.#queue.admit(Infinity);
    await Promise.all(this.#closing);
  }
}
