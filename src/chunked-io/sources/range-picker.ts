// Chooses which ranges to ask a range source for, and how many to keep open.
import { performance } from 'node:perf_hooks';
import { closeQuietly, observed, type Chunks } from '../../base/chunks/chunks.js';
import { ExtraConnections } from '../../base/ranges/extra-connections.js';
import type { Extents } from '../../base/extents.js';
import { PlaceQueue } from './place-queue.js';
import { MIN_WINDOW, NEAR, WaitingReads, idealRange } from './range-size.js';
import type { Ranges } from './range-source.js';
import { IN_ORDER, LARGE_READ, MAX_RANGE, ReadAhead, type Spreading } from './read-ahead.js';
import type { SourceStream, StreamPicker } from './stream-picker.js';

/** Scattered reads may hold this many connections, or `connections` if that is more. Further ones wait. */
const MIN_PLACES = 8;
/** A stream whose reader wants more keeps its place for this long between pulls, or readers would oust each other. */
const GRACE = 100;

interface RangeStream extends SourceStream {
  chunks: Chunks;
  /** The offset up to which somebody is known to want its bytes. */
  wanted: number;
  lastUsed: number;
  readonly behind: number;
  /** It may be refused, and the first stream is kept in case. */
  trial: boolean;
  /** Its bytes were asked for in advance, and stay until they are read. */
  probe?: boolean;
  readAhead?: ReadAhead;
}

const isSpreading = ({ readAhead }: RangeStream): boolean => (readAhead?.ahead.length ?? 0) > 0;
const holdsPlace = (stream: RangeStream): boolean =>
  !stream.probe && (stream.readAhead?.hasOwnConnection ?? true);

function isSpare(stream: RangeStream): boolean {
  if (stream.pending || stream.probe) return false;
  const satisfied = stream.position >= stream.wanted && !isSpreading(stream);
  return satisfied || performance.now() - stream.lastUsed >= GRACE;
}

/** Whether pulling on is the best way to `position`, on a source that could jump there. */
function isNear(stream: RangeStream, position: number): boolean {
  return (
    stream.probe || position - stream.position <= NEAR || (stream.readAhead?.hasFetched(position) ?? false)
  );
}

/** A source that can start anywhere, read through bounded ranges that grow. */
export class RangePicker implements StreamPicker, Spreading {
  readonly inOrder = false;
  readonly borrowed = false;
  readonly size: number;
  readonly ranges: Ranges;
  readonly connections: number;
  readonly extras: ExtraConnections;
  readonly waitingReads = new WaitingReads();
  readonly #places: number;
  /** In order of last use. */
  readonly #streams = new Set<RangeStream>();
  readonly #closing = new Set<Promise<void>>();
  readonly #queue = new PlaceQueue(() => this.#freePlaces(), GRACE);
  /** The stream that was open from the start, unless it is a probe. */
  readonly #first: RangeStream | undefined;
  #jumpTried = false;
  #last: RangeStream | undefined;

  constructor(ranges: Ranges, connections: number) {
    this.size = ranges.size;
    this.ranges = ranges;
    this.connections = connections;
    this.extras = new ExtraConnections(ranges, connections);
    this.#places = Math.max(MIN_PLACES, connections);
    if (!ranges.first) return;
    const { chunks, from, end, probe } = ranges.first;
    const stream = this.#add({ from, end, wanted: 0, behind: 0, trial: false }, chunks, !probe);
    if (probe) stream.probe = true;
    else this.#first = stream;
  }

  streamFor(
    position: number,
    want: number,
    cached: Extents | undefined,
  ): SourceStream | null | Promise<unknown> {
    if (position >= this.size) return null;
    const { jumps, attemptsAllowed } = this.ranges;
    for (const stream of this.#streams) {
      if (stream.position > position || position >= stream.end || (jumps && !isNear(stream, position)))
        continue;
      stream.wanted = Math.max(stream.wanted, position + want);
      this.#streams.delete(stream);
      this.#streams.add(stream);
      return stream;
    }
    const trial = jumps && attemptsAllowed > 0 && this.#canFallBackFor(position);
    if (trial && this.#trialsLeft() === 0) return this.#queue.wait();
    if (!trial) this.#closeOutdated(cached !== undefined && jumps);
    if (this.#count(holdsPlace) + this.extras.inUse >= this.#places) {
      const spare = [...this.#streams].find(
        (stream) => isSpare(stream) && !(trial && stream === this.#first),
      );
      if (!spare) return this.#queue.wait();
      void this.finish(spare);
    }
    if (jumps) return this.#jump(position, want, cached, trial);
    const from = cached?.endOf(0) ?? position;
    const bounds = { from, end: this.size, wanted: position + want, behind: 0, trial };
    return this.#add(bounds, this.ranges.open(from, this.size), false);
  }

  #count(test: (stream: RangeStream) => boolean): number {
    return [...this.#streams].filter(test).length;
  }

  /** The first stream keeps its place while jumps are on trial. */
  #trialsLeft(): number {
    return Math.max(
      0,
      Math.min(this.ranges.attemptsAllowed, this.#places - 1) - this.#count((stream) => stream.trial),
    );
  }

  #freePlaces(): number {
    if (!this.#jumpTried && this.#count((stream) => stream.trial) > 0) return this.#trialsLeft();
    return this.#places - this.extras.inUse - this.#count((stream) => holdsPlace(stream) && !isSpare(stream));
  }

  hasRoom(): boolean {
    const own = this.#count(holdsPlace);
    const ahead = [...this.#streams].reduce((sum, { readAhead }) => sum + (readAhead?.ahead.length ?? 0), 0);
    return this.#queue.empty && own + ahead <= this.connections && this.extras.hasRoom(own);
  }

  /** Until a jump has been tried, the first stream is the only way that is known to work. */
  #canFallBackFor(position: number): boolean {
    const first = this.#first;
    if (this.#jumpTried || !first || !this.#streams.has(first)) return false;
    return first.position <= position && !isSpreading(first);
  }

  /** The first stream is unbounded, and its server would go on filling the socket. Others may still serve scattered reads. */
  #closeOutdated(keepOthers: boolean): void {
    for (const stream of this.#streams) {
      const outdated = keepOthers
        ? stream === this.#first && isSpare(stream)
        : !stream.pending && !stream.probe;
      if (outdated) void this.finish(stream);
    }
  }

  #jump(position: number, want: number, cached: Extents | undefined, trial: boolean): SourceStream {
    const { ranges } = this;
    const last = this.#last;
    const continued = last?.position === position ? position - last.from : 0;
    const behind = cached?.lengthBefore(position) ?? continued;
    const spread = this.connections > 1 && (behind >= IN_ORDER || want >= LARGE_READ);
    let { from, end } = idealRange({ position, want, behind, cached }, this.waitingReads, ranges.leastRange);
    from = cached?.gaps(from, position + 1).at(-1)?.from ?? position;
    if (spread && behind >= IN_ORDER) end = this.size;
    end = Math.min(end, this.size, cached?.nextStart(position) ?? end);
    for (const other of this.#streams) {
      if (other.position > position) end = Math.min(end, other.position);
      else if (other.end <= position) from = Math.max(from, other.end);
    }
    if (!trial) this.#makeWay(from);
    // Whoever has read this far in order will read on.
    const wanted = behind >= MIN_WINDOW ? end : position + want;
    const chunks = trial ? ranges.attempt(from, end) : spread ? undefined : ranges.open(from, end);
    return (this.#last = this.#add({ from, end, wanted, behind, trial }, chunks, spread));
  }

  /** Streams stop where the next one starts, so at most one chunk comes twice. */
  #makeWay(from: number): void {
    for (const other of this.#streams) if (other.position < from) other.end = Math.min(other.end, from);
  }

  /** A stream that may be spread can do without `chunks`, and asks for its own. */
  #add(
    bounds: Pick<RangeStream, 'from' | 'end' | 'wanted' | 'behind' | 'trial'>,
    chunks: Chunks | undefined,
    maySpread: boolean,
  ): RangeStream {
    const stream: RangeStream = { ...bounds, chunks: chunks as Chunks, position: bounds.from, lastUsed: 0 };
    if (maySpread && this.connections > 1)
      stream.chunks = stream.readAhead = new ReadAhead(this, stream, chunks);
    if (this.ranges.onChunk) stream.chunks = observed(stream.chunks, this.ranges.onChunk);
    this.#streams.add(stream);
    return stream;
  }

  pulled(stream: RangeStream): void {
    stream.lastUsed = performance.now();
    if (stream.trial) {
      stream.trial = false;
      this.#jumpTried = true;
      if (stream.position > stream.from) {
        this.#makeWay(stream.from);
        this.#closeOutdated(true);
      }
    }
    this.#queue.admitSoon();
  }

  /** A short step back, as parsers take, leaves what is ahead wanted. */
  moved(position: number): void {
    for (const stream of this.#streams) {
      const wanted = position >= stream.position - MAX_RANGE && isNear(stream, position);
      if (isSpreading(stream) && !stream.pending && !wanted) void this.finish(stream);
    }
  }

  finish(stream: RangeStream): Promise<void> {
    this.#streams.delete(stream);
    const closing = closeQuietly(stream.chunks);
    this.#closing.add(closing);
    return closing.then(() => void this.#closing.delete(closing));
  }

  async close(): Promise<void> {
    for (const stream of this.#streams) void this.finish(stream);
    this.#queue.admit(Infinity);
    await Promise.all(this.#closing);
  }
}
