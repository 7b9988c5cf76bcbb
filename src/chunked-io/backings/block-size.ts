// How much the cursor reads at a time from a file or a cache.

/** The first read after a seek takes this much: little enough to waste, enough for the small reads that follow. */
const MIN_BLOCK = 64 * 1024;
/** A local source's blocks double up to here, where the cost of each system call no longer shows. */
export const MAX_BLOCK = 512 * 1024;

export class BlockSize {
  readonly #max: number;
  #length = MIN_BLOCK;
  #next = -1;

  /** Reading in order doubles blocks up to `max`. */
  constructor(max: number) {
    this.#max = max;
  }

  /** Whether reading has gone on in order for long enough to reach the largest block. */
  get atMost(): boolean {
    return this.#length === this.#max;
  }

  /** Has `read` fetch the block at `position`. It asks for at least `want` bytes. */
  async read<Bytes extends Buffer | null>(
    position: number,
    want: number,
    read: (length: number) => Promise<Bytes>,
  ): Promise<Bytes> {
    this.#length = position === this.#next ? Math.min(this.#length * 2, this.#max) : MIN_BLOCK;
    const bytes = await read(Math.max(want, this.#length));
    this.#next = position + (bytes?.length ?? 0);
    return bytes;
  }
}
