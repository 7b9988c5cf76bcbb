// The backing for a range source: serves a position from the cache or from an open range, and caches what passes.
import { tooLarge } from '../../base/chunks/size-limit.js';
import { RangeCache } from '../../cache/range-cache.js';
import { MAX_BATCH } from '../../cache/spilling-cache.js';
import { ClosedError } from '../../base/errors.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { Positional } from '../../base/chunks/positional.js';
import type { Ranges } from '../../scheduler/ranges.js';
import type { ReaderSettings } from '../options.js';
import { BlockSize } from './block-size.js';
import type { Advance } from '../../scheduler/first-reply.js';
import type { RangeStream } from '../../scheduler/open-range.js';
import { RangeStreams } from '../../scheduler/scheduler.js';

/** Stops the pulls in flight. Callers get the reader's own reason, so this one needs no stack of its own. */
const CLOSED = { error: new ClosedError('The reader is closed') };

/** The source's first failure is thrown to every later fetch that needs it. */
export class RangeBacking implements Positional<'ranges'> {
  readonly kind = 'ranges';
  readonly size: number;
  failure: { error: unknown } | undefined;
  readonly #ranges: Ranges;
  readonly #streams: RangeStreams;
  readonly #cache: RangeCache | undefined;
  readonly #block = new BlockSize(MAX_BATCH);
  #caching: boolean;

  constructor(ranges: Ranges, settings: ReaderSettings) {
    const { connections, rewindable, maxSize, maxCacheSize } = settings;
    this.size = ranges.size;
    this.#ranges = ranges;
    this.#streams = new RangeStreams(ranges, connections);
    this.#caching = rewindable;
    this.#cache = rewindable ? new RangeCache(ranges.size, maxCacheSize, settings) : undefined;
    if (ranges.size > maxSize) this.failure = { error: tooLarge(ranges.size, maxSize) };
  }

  fetch(position: number, want: number): Promise<Buffer | null> {
    return this.#fetch(position, want, 'block');
  }

  /** Waits a microtask first, so that reads made in the same tick can share a request. */
  async fetchAt(position: number, want: number): Promise<Buffer | null> {
    const { waitingReads } = this.#streams;
    waitingReads.add(position, want);
    try {
      await Promise.resolve();
      return await this.#fetch(position, want, 'no more');
    } finally {
      waitingReads.remove();
    }
  }

  async #fetch(position: number, want: number, takes: 'block' | 'no more'): Promise<Buffer | null> {
    const cache = this.#cache;
    while (position < this.size) {
      if (cache?.extents.has(position)) {
        const read = (length: number): Promise<Buffer> => cache.read(position, length);
        return takes === 'block' ? this.#block.read(position, want, read) : read(want);
      }
      if (this.failure) throw this.failure.error;
      const stream = this.#streams.streamFor(position, want, cache?.extents);
      const advance: Advance = (from) => this.#advance(from, position, takes === 'block' ? Infinity : want);
      const bytes = await (stream
        ? (this.#streams.firstReply?.advance(stream, position, advance) ?? advance(stream))
        : this.#streams.slotFreed());
      if (bytes) return bytes;
    }
    return null;
  }

  /** Pulls the stream's next chunk, or joins the pull in flight. Returns its bytes from `position`, if it has them. */
  async #advance(stream: RangeStream, position: number, most: number): Promise<Buffer | undefined> {
    const offset = position - stream.position;
    const shared = stream.pending !== undefined;
    const chunk = await (stream.pending ??= this.#pull(stream));
    if (chunk === null || offset >= chunk.length) return undefined;
    if (shared) return Buffer.from(chunk.subarray(offset, offset + most));
    return offset === 0 ? chunk : chunk.subarray(offset);
  }

  async #pull(stream: RangeStream): Promise<Buffer | null> {
    const streams = this.#streams;
    try {
      // Closing a range fails its pull, which is no failure of the source.
      const chunk = await stream.chunks.next().catch((error: unknown) => {
        if (streams.isOpen(stream)) throw error;
        return null;
      });
      if (this.failure) throw this.failure.error;
      if (chunk) this.#ranges.received(chunk);
      const storing = chunk && this.#caching && this.#cache?.write(stream.position, chunk);
      if (storing) await storing;
      const turn = turnIfDue();
      if (turn) await turn;
      if (chunk === null || stream.position + chunk.length >= stream.end) await streams.finish(stream);
      stream.position += chunk?.length ?? 0;
      return chunk;
    } catch (error) {
      this.failure ??= { error };
      await streams.close();
      throw this.failure.error;
    } finally {
      stream.pending = undefined;
      streams.pulled(stream);
    }
  }

  /** The cursor has jumped to `position`, so what was fetched ahead of it may no longer be wanted. */
  moved(position: number): void {
    this.#streams.moved(position);
  }

  /** The reader will only go forward from now on. */
  stopCaching(): void {
    this.#caching = false;
    this.#streams.expectAll();
  }

  async file(extension: string): Promise<string | undefined> {
    const cache = this.#cache;
    if (!cache?.mirrorsSource) return undefined;
    // Asking for the first missing byte each time skips what is cached.
    while (await this.fetch(cache.extents.endOf(0), Infinity));
    return cache.store.publish(extension);
  }

  async close(): Promise<void> {
    this.failure = CLOSED;
    const closingStreams = this.#streams.close();
    await Promise.resolve(this.#cache?.store.close()).finally(() => closingStreams);
  }
}
