// Fetches the ranges ahead of a reader side by side, and hands them on in order.
import { closeQuietly, type Chunks } from '../../base/chunks/chunks.js';
import { MIN_SHARE, type ExtraConnections } from '../../base/ranges/extra-connections.js';
import { Overlap } from '../../base/ranges/overlap.js';
import { PrefetchedRange } from './prefetched-range.js';
import type { Ranges } from './range-source.js';

/** The most that one connection fetches ahead. Shorter ranges spend too long waiting for their first byte. */
export const MAX_RANGE = 4 * 2 ** 20;
/** Whoever has read this far in order is not just sniffing. */
export const IN_ORDER = 128 * 1024;
/** One read of this much is worth spreading by itself. */
export const LARGE_READ = 2 * MIN_SHARE;

/** What the streams of one reader share. */
export interface Spreading {
  readonly ranges: Ranges;
  readonly connections: number;
  readonly extras: ExtraConnections;
  /** Whether one more range may be fetched ahead just now. */
  hasRoom(): boolean;
}

/** The stream that is being served, as its reader moves its bounds. */
interface Bounds {
  readonly from: number;
  readonly end: number;
  readonly wanted: number;
  /** How much was read in order before `from`. */
  readonly behind: number;
  /** Its first chunks may end at once, and then so must it. */
  readonly trial: boolean;
}

interface OwnConnection {
  readonly chunks: Chunks;
  readonly end: number;
  pulling?: Promise<Buffer | null> | undefined;
}

/**
 * A connection of its own brings whatever no extra one has. That is given up only for a range that has
 * overtaken it and matches it, so the bytes and errors are those of one connection.
 */
export class ReadAhead implements Chunks {
  /** In order, and ahead of the position or at it. */
  readonly ahead: PrefetchedRange[] = [];
  readonly #shared: Spreading;
  readonly #bounds: Bounds;
  /** The last bytes that were handed on. */
  readonly #held: Overlap;
  #own: OwnConnection | undefined;
  #rangeSize: number | undefined;
  /** It is closed, or a range has not matched. */
  #stopped = false;
  #closed = false;

  /** `chunks`, if given, are all of the stream's bytes and already on their way. */
  constructor(shared: Spreading, bounds: Bounds, chunks?: Chunks) {
    this.#shared = shared;
    this.#bounds = bounds;
    this.#held = new Overlap(bounds.from);
    this.#own = chunks && { chunks, end: bounds.end };
  }

  /** Whether it holds a connection besides the extra ones. */
  get hasOwnConnection(): boolean {
    return this.#own !== undefined || (this.ahead[0]?.from ?? Infinity) > this.#held.end;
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
      const chunk = await (reached && (!this.#own || reached.holds(held.end) || reached.isSpent(held.end))
        ? this.#takeFrom(reached)
        : this.#takeOwn(reached));
      if (chunk === undefined) continue;
      if (chunk) held.append(chunk);
      return chunk;
    }
    return null;
  }

  /** Gives `undefined` if this range has no more. */
  async #takeFrom(range: PrefetchedRange): Promise<Buffer | undefined> {
    const position = this.#held.end;
    // While our own connection goes on, a range that failed is merely a range that is not needed.
    const hasBytes = this.#own ? range.holds(position) : await range.arrival(position);
    if (hasBytes && range.joins(this.#held)) {
      void this.#closeOwn();
      return range.take();
    }
    if (hasBytes) this.#stopped = true;
    void this.#drop(hasBytes ? this.ahead.length : 1);
    return undefined;
  }

  /** Gives `undefined` if it has no more, or if `rival` has the next byte first. */
  async #takeOwn(rival: PrefetchedRange | undefined): Promise<Buffer | null | undefined> {
    const held = this.#held;
    const own = (this.#own ??= this.#openOwn());
    const pulling = (own.pulling ??= own.chunks.next());
    const chunk = await (rival ? Promise.race([pulling, rival.change()]) : pulling);
    if (chunk === undefined) return undefined;
    own.pulling = undefined;
    if (!chunk || held.end + chunk.length >= own.end) void this.#closeOwn();
    return chunk ?? (this.#bounds.trial ? null : undefined);
  }

  #openOwn(): OwnConnection {
    const { ranges, connections, extras } = this.#shared;
    const { from, end: last } = this.#bounds;
    const held = this.#held;
    // This request must succeed, so on a server that turns some down, ours make room for it.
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
    // Where a server turns connections down, the one that covers everything is worth more than the rest.
    if (extras.ceiling < connections && this.#own?.end === end) return void this.#drop(this.ahead.length);
    const inOrder = behind + position - from >= IN_ORDER;
    // Extra connections wait for the first chunk, so that they can't take the place of the one that must work.
    if (this.#stopped || position === from || (!inOrder && wanted - position < LARGE_READ)) return;
    const size = (this.#rangeSize ??= rangeSizeFor(end - from, connections));
    const horizon = inOrder ? end : Math.min(end, wanted);
    const first = Math.min(position + size, this.#own?.end ?? Infinity);
    for (let start; (start = this.ahead.at(-1)?.end ?? first) < horizon && this.#shared.hasRoom();) {
      const range = { from: start, end: Math.min(end, start + size) };
      this.ahead.push(new PrefetchedRange(extras, range, () => this.#fetchAhead()));
    }
  }

  async #closeOwn(): Promise<void> {
    const own = this.#own;
    this.#own = undefined;
    if (own) await closeQuietly(own.chunks);
  }

  #drop(count: number): Promise<unknown> {
    return Promise.all(this.ahead.splice(0, count).map((range) => range.close()));
  }

  async close(): Promise<void> {
    this.#stopped = this.#closed = true;
    await Promise.all([this.#closeOwn(), this.#drop(this.ahead.length)]);
  }
}

/** A size that gives every connection the same number of ranges, so that they finish together. */
function rangeSizeFor(length: number, connections: number): number {
  const rounds = Math.ceil(length / (connections * MAX_RANGE));
  return Math.max(MIN_SHARE, Math.ceil(length / (connections * rounds)));
}
