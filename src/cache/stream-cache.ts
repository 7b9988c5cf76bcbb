// The cache of a source that is read in order: its latest bytes, in a ring.
import { ignore } from '../base/waiting/abort.js';
import { NotRewindableError } from '../base/errors.js';
import { SpillingCache, type CacheSettings } from './spilling-cache.js';

/** `need` says what would take more than the limit, such as "Going back to byte 0". */
export function beyondCache(need: string, maxCacheSize: number): NotRewindableError {
  return new NotRewindableError(
    `${need} needs more cache than maxCacheSize, which is ${maxCacheSize}: this source can be read only once and in order`,
  );
}

/** Holds the bytes from `oldest` up to `end`. With a capacity of `Infinity`, each lies at its own offset. */
export class StreamCache {
  readonly capacity: number;
  readonly store: SpillingCache;
  #end = 0;

  constructor(capacity: number, settings: CacheSettings) {
    this.capacity = capacity;
    this.store = new SpillingCache(settings);
  }

  get end(): number {
    return this.#end;
  }

  get oldest(): number {
    return Math.max(0, this.#end - this.capacity);
  }

  has(position: number): boolean {
    return position >= this.oldest && position < this.#end;
  }

  /** Copies the chunk in, over the oldest bytes if need be. A promise, if one is returned, is backpressure. */
  append(chunk: Buffer): Promise<void> | undefined {
    const from = this.#end;
    this.#end += chunk.length;
    let storing: Promise<void> | undefined;
    for (let at = Math.max(from, this.oldest); at < this.#end;) {
      const address = at % this.capacity;
      const piece = chunk.subarray(at - from, at - from + this.capacity - address);
      storing?.catch(ignore);
      storing = this.store.write(address, piece) ?? storing;
      at += piece.length;
    }
    return storing;
  }

  /** A copy of up to `length` bytes from `position`, which must be held. */
  read(position: number, length: number): Promise<Buffer> {
    const address = position % this.capacity;
    return this.store.read(address, Math.min(length, this.#end - position, this.capacity - address));
  }
}
