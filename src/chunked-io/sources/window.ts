import { ignore } from '../abort.js';
import type { Backing, Positional } from './backing.js';

/** A source on this machine, which is cheap to read again from anywhere. */
export interface LocalSource extends Positional {
  /** Set where the source is a whole file. */
  readonly path?: string | undefined;
}

/** A stray read takes this much: little enough to waste, enough for the small reads that follow. */
const MIN_BLOCK = 64 * 1024;
/** Reading in order doubles blocks up to here, where the cost of each system call no longer shows. */
export const MAX_BLOCK = 2 ** 20;

/** `size` bytes of a local source, from offset `from`. It needs no cache, and owns nothing. */
export class Window implements Backing {
  readonly borrowed = false;
  readonly inOrder = false;
  readonly size: number;
  readonly #source: LocalSource;
  readonly #from: number;
  readonly #reading = new Set<Promise<unknown>>();
  #block = MIN_BLOCK;
  #next = -1;

  constructor(source: LocalSource, from: number, size: number) {
    this.#source = source;
    this.#from = from;
    this.size = size;
  }

  async fetch(position: number, want: number): Promise<Buffer | null> {
    const left = this.size - position;
    if (left <= 0) return null;
    this.#block = position === this.#next ? Math.min(this.#block * 2, MAX_BLOCK) : MIN_BLOCK;
    const reading = this.#source.fetch(this.#from + position, Math.min(left, Math.max(want, this.#block)));
    if (this.#source.path !== undefined) this.#reading.add(reading);
    const bytes = await reading.finally(() => this.#reading.delete(reading));
    this.#next = position + (bytes?.length ?? 0);
    return bytes && bytes.length > left ? bytes.subarray(0, left) : bytes;
  }

  async file(extension: string): Promise<string | undefined> {
    const { path, size } = this.#source;
    if (!path?.endsWith(extension) || size !== this.size) return undefined;
    // A read shows that the file is still the same one.
    await this.fetch(0, 1);
    return path;
  }

  /** Waits for the reads that hold a descriptor. */
  async close(): Promise<void> {
    await Promise.all([...this.#reading].map((reading) => reading.catch(ignore)));
  }
}
