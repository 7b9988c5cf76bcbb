// Fetches the ranges ahead of a reader side by side, and hands them on in order.
import { closeQuietly } from '../../base/chunks/chunks.js';
import { Latch } from '../../base/waiting/latch.js';
import { MIN_SHARE, type ExtraConnections } from '../extra-connections.js';
import { Overlap } from '../../base/chunks/overlap.js';
import type { RangeChunks, Ranges } from '../ranges.js';
import type { RequestStatus } from '../../base/waiting/request-status.js';
import { Pace } from './pace.js';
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
  readonly chunks: RangeChunks;
  readonly end: number;
  pulling?: Promise<Buffer | null> | undefined;
}

/**
 * The primary connection fetches every byte that no prefetch covers. It is closed early only for a prefetch
 * that has overtaken it and matches it, so the reader gets the bytes and errors that one connection would give.
 */
export class ReadAhead implements RangeChunks {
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
  #prefetchWorked = false;
  /** Settles once all that was closed so far is released. */
  #closing = Promise.resolve();
  /** Ends the wait for a connection. */
  readonly #rearranged = new Latch();
  readonly #pace = new Pace(() => this.#takeOverIfSlow());

  /** `chunks`, if given, are all of the stream's bytes and already on their way. */
  constructor(shared: Shared, bounds: Bounds, chunks?: RangeChunks) {
    this.#shared = shared;
    this.#bounds = bounds;
    this.#held = new Overlap(bounds.from);
    this.#primary = chunks && { chunks, end: bounds.end };
  }

  /** Whether the primary connection is open, or will be at the next pull. */
  get hasPrimary(): boolean {
    return this.#primary !== undefined || (this.ahead[0]?.from ?? Infinity) > this.#held.end;
  }

  /** That of the connection which is to bring the next byte. */
  get status(): RequestStatus | undefined {
    return this.#primary ? this.#primary.chunks.status : this.#reached?.status;
  }

  /** Whether any prefetch has brought bytes. */
  get prefetchWorked(): boolean {
    return (this.#prefetchWorked ||= this.ahead.some(({ from, arrived }) => arrived > from));
  }

  /** Whether all the bytes from here up to `position` have come already. */
  hasFetched(position: number): boolean {
    let reached = this.#held.end;
    for (const range of this.ahead) if (range.from <= reached) reached = Math.max(reached, range.arrived);
    return position < reached;
  }

  async next(): Promise<Buffer | null> {
    let chunk: Buffer | null | undefined;
    this.#pace.startWaiting();
    try {
      while (chunk === undefined) chunk = await this.#take();
    } finally {
      this.#pace.stopWaiting(chunk?.length ?? 0);
    }
    if (chunk) this.#held.append(chunk);
    return chunk;
  }

  /** The prefetch that covers the next byte, if there is one. */
  get #reached(): PrefetchedRange | undefined {
    const [first] = this.ahead;
    return first && first.from <= this.#held.end ? first : undefined;
  }

  /** Gives `undefined` if it must be called again. */
  #take(): Promise<Buffer | null | undefined> | null {
    const position = this.#held.end;
    if (position >= this.#bounds.end || this.#closed) return null;
    this.#fetchAhead();
    const reached = this.#reached;
    return reached && (!this.#primary || reached.holds(position) || reached.endsBefore(position))
      ? this.#takeFrom(reached)
      : this.#takePrimary(reached);
  }

  /** Gives `undefined` if this range has no more. */
  async #takeFrom(range: PrefetchedRange): Promise<Buffer | undefined> {
    const position = this.#held.end;
    // While the primary connection is open, a prefetch's failure is ignored: the primary has those bytes too.
    const hasBytes = this.#primary
      ? range.holds(position)
      : await this.#rearranged.unlessWoken(range.arrival(position));
    if (range !== this.ahead[0] || hasBytes === undefined) return undefined;
    // Its bytes may have proved wrong since they arrived.
    if (hasBytes && !range.holds(position)) return undefined;
    if (hasBytes && range.joins(this.#held)) {
      this.#prefetchWorked = true;
      this.#closePrimary();
      return range.take();
    }
    if (hasBytes) {
      this.#stopped = true;
      this.#shared.ranges.report('seam mismatch');
    }
    this.#drop(hasBytes ? this.ahead.length : 1);
    return undefined;
  }

  /** Gives `undefined` if it has no more, or if `rival` or a new prefetch may have the next byte first. */
  async #takePrimary(rival: PrefetchedRange | undefined): Promise<Buffer | null | undefined> {
    const primary = (this.#primary ??= this.#openPrimary());
    const pulling = (primary.pulling ??= primary.chunks.next());
    const chunk = await this.#rearranged.unlessWoken(
      rival ? Promise.race([pulling, rival.change()]) : pulling,
    );
    if (chunk === undefined) return undefined;
    primary.pulling = undefined;
    if (!chunk || this.#held.end + chunk.length >= primary.end) this.#closePrimary();
    return chunk ?? (this.#bounds.kind === 'trial' ? null : undefined);
  }

  /**
   * Asks for the bytes that the reader waits for again, if their connection is far slower than the others were.
   * A connection that brings bytes goes on as the primary until a prefetch has overtaken it, since the URL may
   * have expired. Any other prefetch is closed, and the primary fetches its bytes.
   */
  #takeOverIfSlow(): void {
    const { extras, connections, ranges } = this.#shared;
    const position = this.#held.end;
    if (this.#stopped || position === this.#bounds.from) return;
    this.#fetchAhead();
    const reached = this.#reached;
    const limit = reached?.end ?? this.ahead[0]?.from ?? this.#primary?.end ?? position;
    const end = Math.min(limit, this.#bounds.end, position + MAX_RANGE);
    if (!this.#pace.isSlow(end - position, this.ahead.length > 0)) return;
    const working = !this.#primary && reached?.joined ? reached : undefined;
    const hasRoom = working ? extras.hasRoom(0) : reached !== undefined || extras.hasRoom(1);
    if (extras.ceiling < connections || !hasRoom) return;
    if (working) this.#primary = this.#promote(working);
    else if (reached) this.#drop(1);
    if (this.#primary) this.ahead.unshift(this.#prefetch(position, end));
    this.#pace.tookOver();
    this.#rearranged.wake();
    ranges.report('slow connection');
  }

  /** Makes the first prefetch the primary connection. */
  #promote(range: PrefetchedRange): Primary {
    this.ahead.shift();
    const next = async (): Promise<Buffer | null> =>
      (await range.arrival(this.#held.end)) ? range.take() : null;
    return { chunks: { next, close: () => range.close(), status: range.status }, end: range.end };
  }

  #openPrimary(): Primary {
    const { ranges, connections, extras } = this.#shared;
    const { from, end: last } = this.#bounds;
    const held = this.#held;
    // This request must succeed, so if the server limits connections, the prefetches are closed first.
    const refused = extras.ceiling < connections;
    if (refused) this.#drop(this.ahead.length);
    const share = held.end === from && !refused ? rangeSizeFor(last - from, connections) : Infinity;
    const end = this.ahead[0]?.from ?? Math.min(last, held.end + share);
    return { chunks: ranges.open(held.end, end, held.end > from ? held : undefined), end };
  }

  #fetchAhead(): void {
    const { connections, extras } = this.#shared;
    const { from, end, wanted, behind } = this.#bounds;
    const position = this.#held.end;
    // If the server limits connections, keep a primary that covers everything, and stop prefetching.
    if (extras.ceiling < connections && this.#primary?.end === end) return this.#drop(this.ahead.length);
    // A reader that is kept waiting gets prefetches however little it has read, as its connection may be the slow one.
    const inOrder = this.#pace.keptWaiting || behind + position - from >= IN_ORDER;
    // Prefetches wait for the primary's first chunk, so that they can't use up a server's connection limit before it.
    if (this.#stopped || position === from || (!inOrder && wanted - position < LARGE_READ)) return;
    const size = (this.#rangeSize ??= rangeSizeFor(end - from, connections));
    const horizon = inOrder ? end : Math.min(end, wanted);
    const first = Math.min(position + size, this.#primary?.end ?? Infinity);
    for (let start; (start = this.ahead.at(-1)?.end ?? first) < horizon && this.#shared.hasRoom();) {
      this.ahead.push(this.#prefetch(start, Math.min(end, start + size)));
    }
  }

  #prefetch(from: number, end: number): PrefetchedRange {
    const range = new PrefetchedRange(this.#shared, { from, end }, (duration) => {
      if (duration !== undefined) this.#pace.rangeTook(duration);
      this.#fetchAhead();
    });
    if (range.status)
      Object.assign(range.status, { prefetch: true, covered: end <= (this.#primary?.end ?? 0) });
    return range;
  }

  #closePrimary(): void {
    if (this.#primary) this.#track(closeQuietly(this.#primary.chunks));
    this.#primary = undefined;
    for (const { status } of this.ahead) if (status) status.covered = false;
  }

  #drop(count: number): void {
    for (const range of this.ahead.splice(0, count)) this.#track(range.close());
  }

  #track(closing: Promise<void>): void {
    this.#closing = this.#closing.then(() => closing);
  }

  close(): Promise<void> {
    this.#stopped = this.#closed = true;
    this.#closePrimary();
    this.#drop(this.ahead.length);
    this.#rearranged.wake();
    return this.#closing;
  }
}

/** A size that gives every connection the same number of ranges, so that they finish together. */
function rangeSizeFor(length: number, connections: number): number {
  const rounds = Math.ceil(length / (connections * MAX_RANGE));
  return Math.max(MIN_SHARE, Math.ceil(length / (connections * rounds)));
}
