import { ClosedError } from '../../errors.js';
import { ignore } from '../abort.js';
import type { ReaderSettings } from '../options.js';
import { Cache } from '../storage/cache.js';
import type { Backing } from './backing.js';
import { limited, tooLarge, type Chunks } from './chunks.js';
import { RangeRuns } from './range-runs.js';
import type { Ranges } from './ranges.js';
import { SingleRun, type Run, type Runs } from './runs.js';

/**
 * The one place that pulls from a source. It serves a position from the cache or from a run, caches
 * what passes, and remembers the first failure for every later fetch that needs the source.
 */
export class Feed implements Backing {
  readonly borrowed: boolean;
  readonly inOrder: boolean;
  readonly #runs: Runs;
  readonly #cache: Cache | undefined;
  #caching: boolean;
  #failure: { error: unknown } | undefined;

  /** `onEnd` is awaited when the source has ended, failed or been closed. */
  static ofChunks(chunks: Chunks, settings: ReaderSettings, onEnd: () => Promise<void>): Feed {
    const { size, maxSize } = settings;
    return new Feed(new SingleRun(limited(chunks, size, maxSize), size, onEnd), settings);
  }

  static ofRanges(ranges: Ranges, settings: ReaderSettings): Feed {
    const feed = new Feed(new RangeRuns(ranges), settings);
    if (ranges.size > settings.maxSize) feed.#failure = { error: tooLarge(ranges.size, settings.maxSize) };
    return feed;
  }

  private constructor(runs: Runs, settings: ReaderSettings) {
    this.#runs = runs;
    this.#caching = settings.rewindable;
    this.#cache = settings.rewindable ? new Cache(settings) : undefined;
    this.borrowed = runs.borrowed && !settings.rewindable;
    this.inOrder = runs.inOrder;
  }

  get size(): number | undefined {
    return this.#runs.size;
  }

  async fetch(position: number, want: number): Promise<Buffer | null> {
    for (;;) {
      if (this.#cache?.extents.has(position)) return this.#cache.read(position, want);
      const pastRanges = !this.inOrder && position >= (this.size as number);
      if (this.#failure && !pastRanges) throw this.#failure.error;
      const run = this.#runs.runFor(position, want, this.#cache?.extents);
      if (run === null) return null;
      if (run instanceof Promise) {
        await run;
        continue;
      }
      const offset = position - run.position;
      const shared = run.pending !== undefined;
      const chunk = await (run.pending ??= this.#pull(run));
      if (chunk === null || offset >= chunk.length) continue;
      const bytes = offset === 0 ? chunk : chunk.subarray(offset);
      return shared ? Buffer.from(bytes) : bytes;
    }
  }

  async #pull(run: Run): Promise<Buffer | null> {
    try {
      let chunk = await run.chunks.next();
      if (this.#failure) throw this.#failure.error;
      // With a cache, readAt may pull on while the cursor still holds this chunk.
      if (chunk && this.#runs.borrowed && !this.borrowed) chunk = Buffer.from(chunk);
      const storing = chunk && this.#caching && this.#cache?.write(run.position, chunk);
      if (storing) await storing;
      if (chunk === null || run.position + chunk.length >= run.end) await this.#runs.finish(run);
      run.position += chunk?.length ?? 0;
      return chunk;
    } catch (error) {
      this.#failure ??= { error };
      await this.#runs.close().catch(ignore);
      throw this.#failure.error;
    } finally {
      run.pending = undefined;
      this.#runs.pulled?.(run);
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
      await this.#runs.close();
    } finally {
      await closingCache;
    }
  }
}
