// What a reader keeps of the bytes that a one-shot source has given, within `maxCacheSize`.
import { ignore } from '../../base/waiting/abort.js';
import { NO_BYTES } from '../../base/chunks/chunks.js';
import { MAX_BATCH } from '../../cache/spilling-cache.js';
import { StreamCache, beyondCache } from '../../cache/stream-cache.js';
import { NotRewindableError } from '../../base/errors.js';
import type { ReaderSettings } from '../options.js';
import { BlockSize } from './block-size.js';

/** Enough for a byte-order mark, or an archive's signature. */
export const HEAD_LENGTH = 4;

/**
 * The bytes lie in a cache, and in `#latest`: a chunk that would push older bytes out of the cache waits there
 * until the next one is needed. So how far the reader can go back does not depend on the size of its chunks.
 */
export class PulledBytes {
  /** The offset of the source's next byte. */
  end = 0;
  readonly #settings: ReaderSettings;
  readonly #block = new BlockSize(MAX_BATCH);
  #cache: StreamCache;
  #caching: boolean;
  #latest = NO_BYTES;
  /** The first bytes are kept for good, as a text read wants their byte-order mark even after a seek. */
  #head = NO_BYTES;
  /** The furthest offset that the cursor has reached. */
  #furthest = 0;
  /** Set while a bounded cache is being copied to one that will replace it. */
  #copying: Promise<void> | undefined;
  /** That other cache: first the new one, and then the old. */
  #other: StreamCache | undefined;

  constructor(settings: ReaderSettings) {
    this.#settings = settings;
    this.#caching = settings.rewindable;
    this.#cache = new StreamCache(settings.rewindable ? settings.maxCacheSize : Infinity, settings);
  }

  get capacity(): number {
    return this.#cache.capacity;
  }

  /** A copy of up to `length` bytes from `position`, if that one is kept. */
  read(position: number, length: number): Promise<Buffer> | undefined {
    if (position >= this.end) return undefined;
    if (this.#cache.has(position)) return this.#cache.read(position, length);
    const index = position - (this.end - this.#latest.length);
    const bytes = index >= 0 ? this.#latest.subarray(index) : this.#head.subarray(position);
    return bytes.length > 0 ? Promise.resolve(Buffer.from(bytes.subarray(0, length))) : undefined;
  }

  /** The same for the cursor, which reads in growing blocks. */
  readBlock(position: number, want: number): Promise<Buffer> | undefined {
    if (!this.#cache.has(position)) return this.read(position, Infinity);
    return this.#block.read(position, want, (length) => this.#cache.read(position, length));
  }

  /** The error for a byte that was pulled, and is not kept. */
  gone(position: number): Error {
    if (position < this.#cache.end || this.#caching)
      return beyondCache(`Going back to byte ${position}`, this.capacity);
    return new NotRewindableError(`Byte ${position} is gone: it was read after caching had stopped`);
  }

  /**
   * Throws unless the reader may go from `position` to `target`. More than `capacity` behind its furthest point is
   * refused even where the bytes are `atHand`, so that a program's success does not depend on the chunking.
   */
  requireKept(target: number, position: number, atHand: boolean): void {
    this.#furthest = Math.max(this.#furthest, Math.min(position, this.end));
    if (target < this.#furthest - this.capacity || (!atHand && target < this.#cache.oldest))
      throw this.gone(target);
  }

  /** The error to give, if pulling another chunk would drop a byte at or after `neededFrom`. */
  refusalToGoOn(neededFrom: number): Error | undefined {
    if (this.#copying || neededFrom >= this.end) return undefined;
    if (!this.#caching)
      return new NotRewindableError('A reader that has stopped caching can only be read in order');
    if (this.end - neededFrom <= this.capacity) return undefined;
    return beyondCache('Reading this far ahead of the position', this.capacity);
  }

  /** Moves the latest chunk into the cache. Call it before each pull, and await a promise if one is returned. */
  makeRoom(): Promise<void> | undefined {
    if (this.#copying) return this.#copying.catch(ignore).then(() => this.makeRoom());
    const latest = this.#latest;
    this.#latest = NO_BYTES;
    return this.#caching && latest.length > 0 ? this.#cache.append(latest) : undefined;
  }

  /** Keeps a copy of the source's next chunk. A promise, if one is returned, is backpressure. */
  append(chunk: Buffer): Promise<void> | undefined {
    if (this.end < HEAD_LENGTH)
      this.#head = Buffer.from([...this.#head, ...chunk.subarray(0, HEAD_LENGTH - this.end)]);
    this.end += chunk.length;
    if (!this.#caching) return undefined;
    if (this.end <= this.capacity && !this.#copying) return this.#cache.append(chunk);
    this.#latest = Buffer.from(chunk);
    return undefined;
  }

  stopCaching(): void {
    this.#caching = false;
  }

  /**
   * For `toFile()`, while byte 0 is kept: resolves with whether the cache is now a named file that will hold everything. A bounded
   * cache is replaced by one, as the copy must serve the reads that follow: the source gives its bytes only once.
   */
  async keepAllInFile(): Promise<boolean> {
    const bounded = this.#cache;
    if (bounded.capacity === Infinity) return bounded.store.named;
    await (this.#copying ??= this.#replace(bounded));
    return true;
  }

  async #replace(bounded: StreamCache): Promise<void> {
    const cache = (this.#other = new StreamCache(Infinity, { ...this.#settings, namedCache: true }));
    try {
      // The file comes first: if it can't be made or filled, the reader goes on with the bounded cache.
      await cache.store.spill();
      while (cache.end < bounded.end) await cache.append(await bounded.read(cache.end, Infinity));
    } catch (error) {
      await cache.store.close().catch(ignore);
      throw error;
    } finally {
      this.#copying = undefined;
    }
    this.#cache = cache;
    this.#other = bounded;
    await bounded.store.closeAfterReads();
  }

  async publish(extension: string): Promise<string | undefined> {
    await this.makeRoom();
    return this.#cache.store.publish(extension);
  }

  async close(): Promise<void> {
    await Promise.all([this.#cache.store.close(), this.#other?.store.close()]);
  }
}
