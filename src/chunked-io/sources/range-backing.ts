// The backing for a range source: serves a position from the cache or from an open range, and caches what passes.
import { tooLarge } from '../../base/chunks/size-limit.js';
import { SpillingCache } from '../../base/disk/spilling-cache.js';
import { ClosedError } from '../../base/errors.js';
import type { Positional } from '../../base/ranges/positional.js';
import type { Ranges } from '../../base/ranges/ranges.js';
import type { ReaderSettings } from '../options.js';
import { RangeStreams, type RangeStream } from './range-streams.js';

/** The source's first failure is thrown to every later fetch that needs it. */
export class RangeBacking implements Positional<'ranges'> {
  readonly kind = 'ranges';
  readonly size: number;
  failure: { error: unknown } | undefined;
  readonly #ranges: Ranges;
  readonly #streams: RangeStreams;
  readonly #cache: SpillingCache | undefined;
  #caching: boolean;

  constructor(ranges: Ranges, { connections, rewindable, maxSize, ...cache }: ReaderSettings) {
    this.size = ranges.size;
    this.#ranges = ranges;
    this.#streams = new RangeStreams(ranges, connections);
    this.#caching = rewindable;
    this.#cache = rewindable ? new SpillingCache(cache) : undefined;
    if (ranges.size > maxSize) this.failure = { error: tooLarge(ranges.size, maxSize) };
  }

  async fetch(position: number, want: number): Promise<Buffer | null> {
    while (position < this.size) {
      if (this.#cache?.extents.has(position)) return this.#cache.read(position, want);
      if (this.failure) throw this.failure.error;
      const stream = this.#streams.streamFor(position, want, this.#cache?.extents);
      const bytes = await (stream ? this.#advance(stream, position) : this.#streams.slotFreed());
      if (bytes) return bytes;
    }
    return null;
  }

  /** Waits a microtask first, so that reads made in the same tick can share a request. */
  async fetchAt(position: number, want: number): Promise<Buffer | null> {
    const { waitingReads } = this.#streams;
    waitingReads.add(position, want);
    try {
      await Promise.resolve();
      return await this.fetch(position, want);
    } finally {
      waitingReads.remove();
    }
  }

  /** Pulls the stream's next chunk, or joins the pull in flight. Returns its bytes from `position`, if it has them. */
  async #advance(stream: RangeStream, position: number): Promise<Buffer | undefined> {
    const offset = position - stream.position;
    const shared = stream.pending !== undefined;
    const chunk = await (stream.pending ??= this.#pull(stream));
    if (chunk === null || offset >= chunk.length) return undefined;
    const bytes = offset === 0 ? chunk : chunk.subarray(offset);
    return shared ? Buffer.from(bytes) : bytes;
  }

  async #pull(stream: RangeStream): Promise<Buffer | null> {
    try {
      const chunk = await stream.chunks.next();
      if (this.failure) throw this.failure.error;
      if (chunk) this.#ranges.received(chunk);
      const storing = chunk && this.#caching && this.#cache?.write(stream.position, chunk);
      if (storing) await storing;
      if (chunk === null || stream.position + chunk.length >= stream.end) await this.#streams.finish(stream);
      stream.position += chunk?.length ?? 0;
      return chunk;
    } catch (error) {
      this.failure ??= { error };
      await this.#streams.close();
      throw this.failure.error;
    } finally {
      stream.pending = undefined;
      this.#streams.pulled(stream);
    }
  }

  /** The cursor has jumped to `position`, so what was fetched ahead of it may no longer be wanted. */
  moved(position: number): void {
    this.#streams.moved(position);
  }

  /** The reader will only go forward from now on. */
  stopCaching(): void {
    this.#caching = false;
  }

  async file(extension: string): Promise<string | undefined> {
    const cache = this.#cache;
    if (!cache?.named) return undefined;
    // Asking for the first missing byte each time skips what is cached.
    while (await this.fetch(cache.extents.endOf(0), Infinity));
    return cache.publish(extension);
  }

  async close(): Promise<void> {
    this.failure = { error: new ClosedError('The reader is closed') };
    const closingStreams = this.#streams.close();
    await Promise.resolve(this.#cache?.close()).finally(() => closingStreams);
  }
}
