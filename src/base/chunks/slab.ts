// Buffers that carry a download from its socket to its file again and again. Fresh ones for every read
// would cost more than all the rest of the work.

const slabs = new WeakMap<ArrayBufferLike, Slab>();

/**
 * The rule for lending. A socket lends chunks out of a slab only for a body that no code of the caller's
 * sees, which is a download's. Whoever uses a chunk last, the file's writer, gives it back, and nothing may
 * look at it after that: what wants its bytes for longer must copy them first. A slab is filled again only once
 * every byte that it lent has come back. So a chunk that is dropped, or goes anywhere else, is always safe:
 * it merely leaves its slab to the garbage collector.
 */
export class Slab {
  readonly bytes: Buffer;
  readonly #spares: Slab[];
  #lent = 0;
  #filling = true;

  /** It joins `spares` whenever it is free. */
  constructor(size: number, spares: Slab[]) {
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.#spares = spares;
    slabs.set(this.bytes.buffer, this);
  }

  /** Each byte may be given back once. Chunks that no slab has lent are ignored. */
  static giveBack(this: void, chunk: Buffer): void {
    const slab = slabs.get(chunk.buffer);
    if (!slab) return;
    slab.#lent -= chunk.length;
    slab.#freeIfUnused();
  }

  /** Someone outside the rule is about to see this chunk, so its slab is never filled again. */
  static retire(chunk: Buffer): void {
    slabs.delete(chunk.buffer);
  }

  lend(from: number, end: number): Buffer {
    this.#lent += end - from;
    return this.bytes.subarray(from, end);
  }

  /** Nothing more will be read into it, or lent out of it. */
  seal(): void {
    this.#filling = false;
    this.#freeIfUnused();
  }

  #freeIfUnused(): void {
    if (!this.#filling && this.#lent === 0) this.free();
  }

  free(): void {
    this.#filling = true;
    this.#spares.push(this);
  }
}
