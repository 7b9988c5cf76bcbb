// The backing for a one-shot or range source: pulls its bytes, and caches them.
import { ignore } from '../../base/abort.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import type { Positional } from '../../base/ranges/positional.js';
import { limited, tooLarge } from '../../base/chunks/size-limit.js';
import { SpillingCache } from '../../base/disk/spilling-cache.js';
import { ClosedError } from '../../base/errors.js';
import type { ReaderSettings } from '../options.js';
import type { Backing } from './backing.js';
import { RangePicker } from './range-picker.js';
import type { Ranges } from './range-source.js';
import { OneShotPicker, type SourceStream, type StreamPicker } from './stream-picker.js';

/**
 * The one place that pulls from a source. It serves a position from the cache or from a stream, caches
 * what passes, and remembers the first failure for every later fetch that needs the source.
 */
export class CachedSource implements Backing {
  readonly borrowed: boolean;
  readonly inOrder: boolean;
  readonly randomAccess: Pick<Positional, 'fetch'> = {
    fetch: (position, want) => this.#fetchTogether(position, want),
  };
  readonly #picker: StreamPicker;
  readonly #cache: SpillingCache | undefined;
  #caching: boolean;
  failure: { error: unknown } | undefined;
  #failure: { error: unknown } | undefined;

  /** `onEnd` is awaited when the source has ended, failed or been closed. */
  static ofChunks(chunks: Chunks, settings: ReaderSettings, onEnd: () => Promise<void>): CachedSource {
    const { size, maxSize } = settings;
    return new CachedSource(new OneShotPicker(limited(chunks, size, maxSize), size, onEnd), settings);
  }

  static ofRanges(ranges: Ranges, settings: ReaderSettings): CachedSource {
    const source = new CachedSource(new RangePicker(ranges, settings.connections), settings);
    if (ranges.size > settings.maxSize) source.#failure = { error: tooLarge(ranges.size, settings.maxSize) };
    return source;
  }

  private constructor(picker: StreamPicker, settings: ReaderSettings) {
    this.#picker = picker;
    this.#caching = settings.rewindable;
    this.#cache = settings.rewindable ? new SpillingCache(settings) : undefined;
    this.borrowed = picker.borrowed && !settings.rewindable;
    this.inOrder = picker.inOrder;
  }

  get size(): number | undefined {
    return this.#picker.size;
  }

  async fetch(position: number, want: number): Promise<Buffer | null> {
    for (;;) {
      if (this.#cache?.extents.has(position)) return this.#cache.read(position, want);
      const pastRanges = !this.inOrder && position >= (this.size as number);
      if (this.#failure && !pastRanges) throw this.#failure.error;
      const stream = this.#picker.streamFor(position, want, this.#cache?.extents);
      if (stream === null) return null;
      if (stream instanceof Promise) {
        await stream;
        continue;
      }
      const offset = position - stream.position;
      const shared = stream.pending !== undefined;
      const chunk = await (stream.pending ??= this.#pull(stream));
      if (chunk === null || offset >= chunk.length) continue;
      const bytes = offset === 0 ? chunk : chunk.subarray(offset);
      return shared ? Buffer.from(bytes) : bytes;
    }
  }

  /** Lets the reads that are made in the same go be known, before any range is asked for. */
  async #fetchTogether(position: number, want: number): Promise<Buffer | null> {
    const { waitingReads } = this.#picker;
    waitingReads?.add(position, want);
    try {
      await Promise.resolve();
      return await this.fetch(position, want);
    } finally {
      waitingReads?.remove();
    }
  }

  moved(position: number): void {
    this.#picker.moved?.(position);
  }

  async #pull(stream: SourceStream): Promise<Buffer | null> {
    try {
      let chunk = await stream.chunks.next();
      if (this.#failure) throw this.#failure.error;
      // With a cache, readAt may pull on while the cursor still holds this chunk.
      if (chunk && this.#picker.borrowed && !this.borrowed) chunk = Buffer.from(chunk);
      const storing = chunk && this.#caching && this.#cache?.write(stream.position, chunk);
      if (storing) await storing;
      if (chunk === null || stream.position + chunk.length >= stream.end) await this.#picker.finish(stream);
      stream.position += chunk?.length ?? 0;
      return chunk;
    } catch (error) {
      this.#failure ??= this.failure = { error };
      await this.#picker.close().catch(ignore);
      throw this.#failure.error;
    } finally {
      stream.pending = undefined;
      this.#picker.pulled?.(stream);
    }
  }

  stopCaching(): void {
    this.#caching = false;
  }

  async file(extension: string): Promise<string | undefined> {
    const cache = this.#cache;
    if (!cache?.named) return undefined;
    // Asking for the first missing byte each time passes over what is cached.
    while (await this.fetch(cache.extents.endOf(0), Infinity));
    return cache.publish(extension);
  }

  async close(): Promise<void> {
    this.#failure = { error: new ClosedError('The reader is closed') };
    const closingCache = this.#cache?.close();
    closingCache?.catch(ignore);
    try {
      await this.#picker.close();
    } finally {
      await closingCache;
    }
  }
}
