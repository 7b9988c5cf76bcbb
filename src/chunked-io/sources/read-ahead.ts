// Fetches the ranges ahead of a reader side by side, and hands them on in order.
import { closeQuietly, type Chunks } from '../../base/chunks/chunks.js';
import { MIN_SHARE, type ExtraConnections } from '../../base/ranges/extra-connections.js';
import { Overlap } from '../../base/ranges/overlap.js';
import type { Ranges } from '../../base/ranges/ranges.js';
import { PrefetchedRange } from './prefetched-range.js';

/** The most that one connection fetches ahead. Shorter ranges spend too long waiting for their first byte. */
export const MAX_RANGE = 4 * 2 ** 20;
/** Prefetching starts after this much has been read in order, so that sniffing a file's start costs no requests. */
export const IN_ORDER = 128 * 1024;
/** A single read of this much starts prefetching too. */
export const LARGE_READ = 2 * MIN_SHARE;

/** What the streams of one reader share. */
interface Shared {
  readonly ranges: Ranges;
  readonly connections: number;
  readonly extras: ExtraConnections;
  /** Whether one more range may be prefetched at the moment. */
  hasRoom(): boolean;
}

/** The stream that this one serves. Its owner may change `end` and `wanted` at any time. */
interface Bounds {
  readonly from: number;
  readonly end: number;
  readonly wanted: number;
  /** How much was read in order before `from`. */
  readonly behind: number;
  /** The chunks of a `trial` are speculative. If they end early, the stream ends too. */
  readonly kind: string;
}

interface Primary {
  readonly chunks: Chunks;
  readonly end: number;
  pulling?: Promise<Buffer | null> | undefined;
}

/**
 * The primary connection fetches every byte that no prefetch covers. It is closed early only for a prefetch
 * that has overtaken it and matches it, so the reader gets the bytes and errors that one connection would give.
 */
export class ReadAhead implements Chunks {
  /** In order, and ahead of the position or at it. */
  readonly ahead: PrefetchedRange[] = [];
  readonly #shared: Shared;
  readonly #bounds: Bounds;
  /** The last bytes that were handed on. */
  readonly #held: Overlap;
  #primary: Primary | undefined;
  #rangeSize: number | undefined;
  /** No more is prefetched: the stream is closed, or a prefetch did not match. */
  #stopped = false;
  #closed = false;

  /** `chunks`, if given, are all of the stream's bytes and already on their way. */
  constructor(shared: Shared, bounds: Bounds, chunks?: Chunks) {
    this.#shared = shared;
    this.#bounds = bounds;
    this.#held = new Overlap(bounds.from);
    this.#primary = chunks && { chunks, end: bounds.end };
  }

  /** Whether the primary connection is open, or will be at the next pull. */
  get hasPrimary(): boolean {
    return this.#primary !== undefined || (this.ahead[0]?.from ?? Infinity) > this.#held.end;
  }

  /** Whether all the bytes from here up to `position` have come already. */
  hasFetched(position: number): boolean {
    let reached = this.#held.end;
    for (const range of this.ahead) if (range.from <= reached) reached = Math.max(reached, range.arrived);
    return position < reached;
  }

  async next(): Promise<Buffer | null> {
    const held = this.#held;
    while (held.end < this.#bounds.end && !this.#closed) {
      this.#fetchAhead();
      const [first] = this.ahead;
      const reached = first && first.from <= held.end ? first : undefined;
      const chunk = await (reached &&
      (!this.#primary || reached.holds(held.end) || reached.endsBefore(held.end))
        ? this.#takeFrom(reached)
        : this.#takePrimary(reached));
      if (chunk === undefined) continue;
      if (chunk) held.append(chunk);
      return chunk;
    }
    return null;
  }

  /** Gives `undefined` if this range has no more. */
  async #takeFrom(range: PrefetchedRange): Promise<Buffer | undefined> {
    const position = this.#held.end;
    // While the primary connection is open, a prefetch's failure is ignored: the primary has those bytes too.
    const hasBytes = this.#primary ? range.holds(position) : await range.arrival(position);
    if (hasBytes && range.joins(this.#held)) {
      void this.#closePrimary();
      return range.take();
    }
    if (hasBytes) this.#stopped = true;
    void this.#drop(hasBytes ? this.ahead.length : 1);
    return undefined;
  }

  /** Gives `undefined` if it has no more, or if `rival` has the next byte first. */
  async #takePrimary(rival: PrefetchedRange | undefined): Promise<Buffer | null | undefined> {
    const held = this.#held;
    const primary = (this.#primary ??= this.#openPrimary());
    const pulling = (primary.pulling ??= primary.chunks.next());
    const chunk = await (rival ? Promise.race([pulling, rival.change()]) : pulling);
    if (chunk === undefined) return undefined;
    primary.pulling = undefined;
    if (!chunk || held.end + chunk.length >= primary.end) void this.#closePrimary();
    return chunk ?? (this.#bounds.kind === 'trial' ? null : undefined);
  }

  #openPrimary(): Primary {
    const { ranges, connections, extras } = this.#shared;
    const { from, end: last } = this.#bounds;
    const held = this.#held;
    // This request must succeed, so if the server limits connections, the prefetches are closed first.
    const refused = extras.ceiling < connections;
    if (refused) void this.#drop(this.ahead.length);
    const share = held.end === from && !refused ? rangeSizeFor(last - from, connections) : Infinity;
    const end = this.ahead[0]?.from ?? Math.min(last, held.end + share);
    return { chunks: ranges.open(held.end, end, held.end > from ? held : undefined), end };
  }

  #fetchAhead(): void {
    const { connections, extras } = this.#shared;
    const { from, end, wanted, behind } = this.#bounds;
    const position = this.#held.end;
    // If the server limits connections, keep a primary that covers everything, and stop prefetching.
    if (extras.ceiling < connections && this.#primary?.end === end) return void this.#drop(this.ahead.length);
    const inOrder = behind + position - from >= IN_ORDER;
    // Prefetches wait for the primary's first chunk, so that they can't use up a server's connection limit before it.
    if (this.#stopped || position === from || (!inOrder && wanted - position < LARGE_READ)) return;
    const size = (this.#rangeSize ??= rangeSizeFor(end - from, connections));
    const horizon = inOrder ? end : Math.min(end, wanted);
    const first = Math.min(position + size, this.#primary?.end ?? Infinity);
    for (let start; (start = this.ahead.at(-1)?.end ?? first) < horizon && this.#shared.hasRoom();) {
      const range = { from: start, end: Math.min(end, start + size) };
      this.ahead.push(new PrefetchedRange(extras, range, () => this.#fetchAhead()));
    }
  }

  async #closePrimary(): Promise<void> {
    const primary = this.#primary;
    this.#primary = undefined;
    if (primary) await closeQuietly(primary.chunks);
  }

  #drop(count: number): Promise<unknown> {
    return Promise.all(this.ahead.splice(0, count).map((range) => range.close()));
  }

  async close(): Promise<void> {
    this.#stopped = this.#closed = true;
    await Promise.all([this.#closePrimary(), this.#drop(this.ahead.length)]);
  }
}

/** A size that gives every connection the same number of ranges, so that they finish together. */
function rangeSizeFor(length: number, connections: number): number {
  const rounds = Math.ceil(length / (connections * MAX_RANGE));
  return Math.max(MIN_SHARE, Math.ceil(length / (connections * rounds)));
}
