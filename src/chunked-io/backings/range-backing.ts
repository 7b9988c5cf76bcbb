// The backing for a range source: serves a position from the cache, or has the scheduler fetch it.
import type { Positional } from '../../base/chunks/positional.js';
import { tooLarge } from '../../base/chunks/size-limit.js';
import { ClosedError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { AbortScope } from '../../base/waiting/abort.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import { RangeCache } from '../../cache/range-cache.js';
import { MAX_BATCH } from '../../cache/spilling-cache.js';
import type { Ranges } from '../../scheduler/ranges.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import type { Demand } from '../../scheduler/waiting-read.js';
import type { ReaderSettings } from '../options.js';
import { BlockSize } from './block-size.js';

/** Stops the reads in flight. Callers get the reader's own reason, so this one needs no stack of its own. */
const CLOSED = { error: new ClosedError('The reader is closed') };

/** Where the bytes of a read by position go. */
export interface ReadTarget {
  /** The offset of the next byte that it needs. */
  readonly position: number;
  readonly end: number;
  add(bytes: Buffer, shared: boolean): void;
}

export class RangeBacking implements Positional<'ranges'> {
  readonly kind = 'ranges';
  readonly size: number;
  /** The last failure that a read was given, unless bytes have come since. */
  failure: { error: unknown } | undefined;
  /** A failure that every later fetch gets. */
  #final: { error: unknown } | undefined;
  readonly #scheduler: Scheduler;
  readonly #cache: RangeCache | undefined;
  readonly #block = new BlockSize(MAX_BATCH);
  #caching: boolean;

  /** `onSpoiled` is told of bytes that were handed on, and have proved wrong. */
  constructor(
    private readonly ranges: Ranges,
    settings: ReaderSettings,
    private readonly onSpoiled?: (bytes: Extent) => void,
  ) {
    const { connections, rewindable, maxSize, maxCacheSize } = settings;
    this.size = ranges.size;
    this.#caching = rewindable;
    this.#cache = rewindable ? new RangeCache(ranges.size, maxCacheSize, settings) : undefined;
    this.#scheduler = new Scheduler(ranges, connections, {
      cached: this.#cache?.extents,
      store: (position, chunk) => this.#store(position, chunk),
      onFinalFailure: (error) => this.#failForGood(error),
    });
    if (ranges.size > maxSize) this.failure = this.#final = { error: tooLarge(ranges.size, maxSize) };
  }

  #store(position: number, chunk: Buffer): Promise<void> | undefined {
    this.failure = undefined;
    this.ranges.received(chunk);
    // The caller's `onProgress` may have closed the reader.
    if (this.#final) throw this.#final.error;
    return this.#caching ? this.#cache?.write(position, chunk) : undefined;
  }

  #failForGood(error: unknown): void {
    if (this.#final) return;
    this.failure = this.#final = { error };
    const spoiled = this.ranges.spoiledBy(error);
    if (spoiled) this.#cache?.withdraw(spoiled);
    if (spoiled) this.onSpoiled?.(spoiled);
    void this.#scheduler.close(error);
  }

  spoilsBytes(error: unknown): boolean {
    return this.ranges.spoiledBy(error) !== undefined;
  }

  async #await(demand: Demand, scope: AbortScope | undefined): Promise<void> {
    if (this.#final) throw this.#final.error;
    try {
      await this.#scheduler.fetch(demand, scope);
    } catch (error) {
      if (!scope?.aborted) this.failure = this.#final ?? { error };
      throw error;
    }
  }

  /** The cursor's fetches have no `scope`. Those of a part have, and are cancelled by it. */
  async fetch(position: number, want: number, scope?: AbortScope): Promise<Buffer | null> {
    const cache = this.#cache;
    if (position >= this.size) return null;
    if (cache?.extents.has(position))
      return this.#block.read(position, want, (length) => cache.read(position, length));
    let result: Buffer | null = null;
    const take = (bytes: Buffer, shared: boolean): void =>
      void (result = shared ? Buffer.from(bytes) : bytes);
    await this.#await({ kind: scope ? 'part' : 'cursor', position, want, take }, scope);
    return result;
  }

  /** Gives the target all its bytes, as far as the content goes. */
  async fill(target: ReadTarget, scope: AbortScope | undefined): Promise<void> {
    const cache = this.#cache;
    const end = Math.min(target.end, this.size);
    const take = (bytes: Buffer, shared: boolean): void => target.add(bytes, shared);
    for (let position; (position = target.position) < end;) {
      const want = end - position;
      if (cache?.extents.has(position)) target.add(await cache.read(position, want), false);
      else await this.#await({ kind: 'random', position, want, take }, scope);
      if (target.position < end) await turnIfDue();
      scope?.throwIfAborted();
    }
  }

  /** The cursor has jumped to `position`, so what was fetched ahead of it may no longer be wanted. */
  moved(position: number): void {
    this.#scheduler.moved(position);
  }

  /** The reader will only go forward from now on. */
  stopCaching(): void {
    this.#caching = false;
    this.#scheduler.expectAll();
  }

  async file(extension: string): Promise<string | undefined> {
    const cache = this.#cache;
    if (!cache?.mirrorsSource) return undefined;
    // Asking for the first missing byte each time skips what is cached.
    while (await this.fetch(cache.extents.endOf(0), Infinity));
    return cache.store.publish(extension);
  }

  async close(): Promise<void> {
    this.#final = CLOSED;
    const closingRanges = this.#scheduler.close(CLOSED.error);
    await Promise.resolve(this.#cache?.store.close()).finally(() => closingRanges);
  }
}
