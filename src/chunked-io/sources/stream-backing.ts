// The backing for a one-shot source: pulls its chunks in order, and caches them.
import { ignore } from '../../base/abort.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import { limited } from '../../base/chunks/size-limit.js';
import { SpillingCache } from '../../base/disk/spilling-cache.js';
import { ClosedError, NotRewindableError } from '../../base/errors.js';
import type { Positional } from '../../base/ranges/positional.js';
import type { ReaderSettings } from '../options.js';
import { OffsetQueue } from './offset-queue.js';

/** A fetch of bytes that the source has not given yet. */
interface Waiter {
  readonly position: number;
  /** The most bytes that it takes. */
  readonly most: number;
  resolve(bytes: Buffer | null): void;
  reject(error: unknown): void;
}

/** The source is pulled only while a fetch waits. Its first failure is thrown to every later fetch that needs it. */
export class StreamBacking implements Positional<'stream'> {
  readonly kind = 'stream';
  /** A result of `fetch` may be overwritten by the next one. Otherwise it is the caller's. */
  readonly borrowed: boolean;
  size: number | undefined;
  failure: { error: unknown } | undefined;
  readonly #chunks: Chunks;
  readonly #onEnd: () => Promise<void>;
  readonly #cache: SpillingCache | undefined;
  readonly #waiters = new OffsetQueue<Waiter>();
  #caching: boolean;
  /** The offset of the source's next byte. */
  #pulled = 0;
  #state: 'idle' | 'pulling' | 'ended' = 'idle';

  /** `onEnd` is awaited when the source has ended, failed or been closed. */
  constructor(chunks: Chunks, settings: ReaderSettings, onEnd: () => Promise<void>) {
    this.size = settings.size;
    this.#chunks = limited(chunks, settings.size, settings.maxSize);
    this.#onEnd = onEnd;
    this.#caching = settings.rewindable;
    this.#cache = settings.rewindable ? new SpillingCache(settings) : undefined;
    this.borrowed = chunks.borrowed === true && !settings.rewindable;
  }

  fetch(position: number, want: number): Promise<Buffer | null> {
    return this.#fetch(position, want, Infinity);
  }

  fetchAt(position: number, want: number): Promise<Buffer | null> {
    return this.#fetch(position, want, want);
  }

  #fetch(position: number, want: number, most: number): Promise<Buffer | null> {
    if (this.#cache?.extents.has(position)) return this.#cache.read(position, want);
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure.error;
      if (position < this.#pulled)
        throw new NotRewindableError(`Byte ${position} is gone: it was read after caching had stopped`);
      // A declared size is not trusted: only the source's own end shows that it is no longer than that.
      if (this.#state === 'ended') return resolve(null);
      this.#waiters.add({ position, most, resolve, reject });
      if (this.#state === 'idle') void this.#pull();
    });
  }

  async #pull(): Promise<void> {
    this.#state = 'pulling';
    try {
      while (!this.#waiters.empty) {
        const chunk = await this.#chunks.next();
        if (this.failure) throw this.failure.error;
        if (chunk === null) return await this.#end();
        const storing = this.#caching && this.#cache?.write(this.#pulled, chunk);
        if (storing) await storing;
        this.#serve(chunk);
      }
      this.#state = 'idle';
    } catch (error) {
      const failure = (this.failure ??= { error });
      await this.#closeSource().catch(ignore);
      for (let waiter; (waiter = this.#waiters.takeBefore(Infinity));) waiter.reject(failure.error);
    }
  }

  /** Gives the chunk to the fetches that wait for its bytes: itself to one of them at most, and copies to the rest. */
  #serve(chunk: Buffer): void {
    const from = this.#pulled;
    this.#pulled += chunk.length;
    // With a cache, readAt may pull on while the cursor still holds this chunk.
    let mustCopy = this.#chunks.borrowed === true && !this.borrowed;
    for (let waiter; (waiter = this.#waiters.takeBefore(this.#pulled)); mustCopy = true) {
      const offset = waiter.position - from;
      const whole = offset === 0 && waiter.most >= chunk.length;
      const bytes = whole ? chunk : chunk.subarray(offset, offset + waiter.most);
      waiter.resolve(mustCopy ? Buffer.from(bytes) : bytes);
    }
  }

  async #end(): Promise<void> {
    this.size = this.#pulled;
    await this.#closeSource();
    this.#state = 'ended';
    for (let waiter; (waiter = this.#waiters.takeBefore(Infinity));) waiter.resolve(null);
  }

  async #closeSource(): Promise<void> {
    try {
      await this.#chunks.close();
    } finally {
      await this.#onEnd();
    }
  }

  /** The reader will only go forward from now on. */
  stopCaching(): void {
    this.#caching = false;
  }

  async file(extension: string): Promise<string | undefined> {
    if (!this.#cache?.named) return undefined;
    await this.fetchAt(Infinity, 1);
    return this.#cache.publish(extension);
  }

  async close(): Promise<void> {
    this.failure = { error: new ClosedError('The reader is closed') };
    const closingCache = this.#cache?.close();
    closingCache?.catch(ignore);
    await this.#closeSource().finally(() => closingCache);
  }
}
