// The backing for a section of a local source, which is read in place with no cache.
import { ClosedError } from '../../base/errors.js';
import { AbortScope, ignore, underSignals } from '../../base/waiting/abort.js';
import type { Positional } from '../../base/chunks/positional.js';
import { closeSource, type LocalSource } from '../local-source.js';
import { BlockSize, MAX_BLOCK } from './block-size.js';

/** A small `readAt` reads this much, to serve its neighbours too. Thousands may be in flight, so it is small. */
const RANDOM_BLOCK = 8 * 1024;

const CLOSED = new ClosedError('The reader is closed');

/** `size` bytes of a local source, from offset `from`. It needs no cache. */
export class LocalBacking implements Positional<'local'> {
  readonly kind = 'local';
  readonly size: number;
  readonly #source: LocalSource;
  readonly #from: number;
  readonly #reading = new Set<Promise<unknown>>();
  /** Aborted at `close()`, which cancels what a parent reader is fetching for this one. */
  readonly #scope = new AbortScope();
  readonly #block = new BlockSize(MAX_BLOCK);
  /** The last block that a small `readAt` needed. Parsers make many of those, close together. */
  #lastBlock: { from: number; bytes: Buffer } | undefined;
  /** The next block of a file that is being read in order, which is read while the last one is used. */
  #ahead: { from: number; reading: Promise<Buffer | null> } | undefined;
  readonly #onSpoiled: (() => void) | undefined;

  /** `onSpoiled` is told when a parent reader's failure has proved bytes wrong that may have been handed on. */
  constructor(source: LocalSource, from: number, size: number, onSpoiled?: () => void) {
    this.#onSpoiled = onSpoiled;
    this.#source = source;
    this.#from = from;
    this.size = size;
  }

  async fetch(position: number, want: number, scope?: AbortScope): Promise<Buffer | null> {
    if (position >= this.size) return null;
    return this.#block.read(position, want, (length) => {
      const reading =
        this.#ahead?.from === position ? this.#ahead.reading : this.#read(position, length, scope);
      // The next block is requested before this one is awaited, so that both share a descriptor. A second
      // open() would delay its read until the event loop turns, which a busy reader seldom allows.
      const from = position + MAX_BLOCK;
      const worthwhile = this.#block.atMost && this.#source.kind === 'file' && !this.#scope.aborted;
      this.#ahead =
        worthwhile && from < this.size ? { from, reading: this.#read(from, MAX_BLOCK) } : undefined;
      return reading;
    });
  }

  /** Takes back a result of `fetch` that has been copied, and that nobody else has seen. */
  giveBack(block: Buffer): void {
    if (this.#source.kind === 'file') this.#source.giveBack(block);
  }

  /** A view of the bytes from `position` that the last small read has left at hand, if it has. */
  atHand(position: number): Buffer | undefined {
    const { from = 0, bytes } = this.#lastBlock ?? {};
    return bytes && position >= from && position < from + bytes.length
      ? bytes.subarray(position - from)
      : undefined;
  }

  /** The result may be a view of a block that is kept, so it must be copied. */
  async fetchAt(position: number, want: number, scope?: AbortScope): Promise<Buffer | null> {
    if (position >= this.size) return null;
    if (want >= RANDOM_BLOCK) return this.#read(position, want, scope);
    const bytes = await this.#read(position, RANDOM_BLOCK, scope);
    if (bytes) this.#lastBlock = { from: position, bytes };
    return bytes;
  }

  #fetchSource(position: number, want: number, scope: AbortScope | undefined): Promise<Buffer | null> {
    const source = this.#source;
    if (source.kind !== 'reader') return source.fetch(position, want);
    const fetching = scope
      ? underSignals([scope, this.#scope], (either) => source.fetch(position, want, either))
      : source.fetch(position, want, this.#scope);
    return fetching.catch((error: unknown) => {
      if (this.spoilsBytes(error)) {
        this.#lastBlock = undefined;
        this.#onSpoiled?.();
      }
      throw error;
    });
  }

  spoilsBytes(error: unknown): boolean {
    return this.#source.kind === 'reader' && this.#source.spoilsBytes?.(error) === true;
  }

  #read(position: number, want: number, scope?: AbortScope): Promise<Buffer | null> {
    const left = this.size - position;
    const reading = this.#fetchSource(this.#from + position, Math.min(left, want), scope).then((bytes) =>
      bytes && bytes.length > left ? bytes.subarray(0, left) : bytes,
    );
    if (this.#source.kind === 'file') {
      const settled: Promise<unknown> = reading.catch(ignore).then(() => this.#reading.delete(settled));
      this.#reading.add(settled);
    }
    return reading;
  }

  async file(extension: string): Promise<string | undefined> {
    if (this.#source.kind !== 'file') return undefined;
    const { path, size } = this.#source;
    if (!path?.endsWith(extension) || size !== this.size) return undefined;
    // A read shows that the file is still the same one.
    await this.fetch(0, 1);
    return path;
  }

  /** Waits for the reads that hold a descriptor, and releases what the source holds for this reader. */
  async close(): Promise<void> {
    this.#scope.abort(CLOSED);
    this.#ahead = undefined;
    await Promise.all(this.#reading);
    await closeSource(this.#source);
  }
}
