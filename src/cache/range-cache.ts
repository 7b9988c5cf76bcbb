// The cache of a source that can be read from anywhere: any ranges, of which the least recently used are dropped.
import { ignore } from '../base/waiting/abort.js';
import { Extents, lastStartingBy, type Extent } from '../base/extents.js';
import { MAX_BATCH, SpillingCache, type CacheSettings } from './spilling-cache.js';

/** A bounded cache is dropped from in about this many segments. More would follow use more closely, at a cost for each. */
const SEGMENTS = 256;
/** Segments are no smaller than this, unless that would leave fewer than `MIN_SEGMENTS`. */
const MIN_SEGMENT = 4096;
const MIN_SEGMENTS = 16;

/** A stretch of the store's addresses. Bytes from any offsets are packed into it, and are dropped together. */
interface Segment extends Readonly<Extent> {
  /** The first address that is free. */
  next: number;
  runs: Run[];
}

/** Bytes that are consecutive both in the source and in one segment. */
interface Run extends Extent {
  readonly address: number;
  readonly segment: Segment;
}

const addressAfter = ({ address, from, end }: Run): number => address + end - from;

export class RangeCache {
  /** The offsets that are held. */
  readonly extents = new Extents();
  readonly store: SpillingCache;
  /** Each byte lies at its own offset in a named file, which is therefore the content once all is cached. */
  readonly mirrorsSource: boolean;
  readonly #capacity: number;
  readonly #segmentSize: number;
  /** Sorted by offset. */
  readonly #runs: Run[] = [];
  /** In order of last use. */
  readonly #segments = new Set<Segment>();
  #filling: Segment | undefined;
  #lastUsed: Segment | undefined;

  /** `size` is the source's. If all of it fits in `capacity`, one segment takes it. */
  constructor(size: number, capacity: number, settings: CacheSettings) {
    const share = Math.max(capacity / SEGMENTS, Math.min(MIN_SEGMENT, capacity / MIN_SEGMENTS));
    this.store = new SpillingCache(settings);
    this.mirrorsSource = settings.namedCache && size <= capacity;
    this.#capacity = Math.min(size, capacity);
    this.#segmentSize = size <= capacity ? size : Math.ceil(share);
  }

  /** Copies in the bytes that are not held yet. A promise, if one is returned, is backpressure. */
  write(position: number, chunk: Buffer): Promise<void> | undefined {
    const chunkEnd = position + chunk.length;
    let storing: Promise<void> | undefined;
    for (const gap of this.extents.gaps(Math.max(position, chunkEnd - this.#capacity), chunkEnd)) {
      for (let at = gap.from; at < gap.end;) {
        const { address, end } = this.#allocate(at, gap.end);
        storing?.catch(ignore);
        storing = this.store.write(address, chunk.subarray(at - position, end - position)) ?? storing;
        at = end;
      }
    }
    return storing;
  }

  /** Finds room for the offsets from `from`, as far towards `limit` as one segment goes. */
  #allocate(from: number, limit: number): { address: number; end: number } {
    const filling = this.#filling;
    const hasRoom = filling !== undefined && (this.mirrorsSource || filling.next < filling.end);
    const segment = hasRoom ? filling : (this.#filling = this.#emptySegment());
    const address = this.mirrorsSource ? from : segment.next;
    const end = Math.min(limit, from + segment.end - address);
    const index = lastStartingBy(this.#runs, from);
    const before = this.#runs[index];
    if (before?.segment === segment && before.end === from && addressAfter(before) === address) {
      before.end = end;
    } else {
      const run = { from, end, address, segment };
      this.#runs.splice(index + 1, 0, run);
      segment.runs.push(run);
    }
    segment.next = address + end - from;
    this.extents.add(from, end);
    this.#touch(segment);
    return { address, end };
  }

  /** A new segment while the capacity allows, and then the least recently used one. */
  #emptySegment(): Segment {
    const from = this.#segments.size * this.#segmentSize;
    if (from < this.#capacity)
      return { from, end: Math.min(this.#capacity, from + this.#segmentSize), next: from, runs: [] };
    const oldest = this.#segments.values().next().value as Segment;
    for (const run of oldest.runs.splice(0)) {
      this.#runs.splice(lastStartingBy(this.#runs, run.from), 1);
      this.extents.remove(run.from, run.end);
    }
    oldest.next = oldest.from;
    return oldest;
  }

  #touch(segment: Segment): void {
    if (segment === this.#lastUsed) return;
    this.#lastUsed = segment;
    this.#segments.delete(segment);
    this.#segments.add(segment);
  }

  /** Stops serving bytes that have proved wrong. Their room is not freed, so nothing may be written after this. */
  withdraw({ from, end }: Extent): void {
    this.extents.remove(from, end);
  }

  /** A copy of up to `want` bytes from `position`, which must be held. */
  read(position: number, want: number): Promise<Buffer> {
    const length = Math.min(want, MAX_BATCH, this.extents.endOf(position) - position);
    let index = lastStartingBy(this.#runs, position);
    let run = this.#runs[index] as Run;
    const address = run.address + position - run.from;
    for (let next; ; run = next) {
      this.#touch(run.segment);
      next = this.#runs[++index];
      if (run.end >= position + length || next?.from !== run.end || next.address !== addressAfter(run)) break;
    }
    return this.store.read(address, Math.min(length, run.end - position));
  }
}
