// Writes chunks to a file in large batches, while the next batch gathers.
import type { FileHandle } from 'node:fs/promises';
import { ignore } from '../waiting/abort.js';
import { BufferSize, MIN_BUFFER } from '../chunks/buffer-size.js';
import { Slab } from '../chunks/slab.js';
import type { Extents } from '../extents.js';
import { writeFully } from './file-io.js';

/** The most buffers that one `writev` takes on Linux. It also bounds a batch of tiny chunks. */
const MAX_CHUNKS = 1024;

/** Writes chunks at their offsets, without copying them. It is their last user, in the sense of {@link Slab}. */
export class BatchedWriter {
  readonly #handle: FileHandle;
  readonly #written: Extents | undefined;
  readonly #size = new BufferSize();
  /** Where the batch starts. */
  #position = 0;
  #batch: Buffer[] = [];
  #length = 0;
  /** The last write. Once it has failed, so has every later one. */
  #writing: Promise<void> = Promise.resolve();

  /** Each batch is added to `written` once the system has taken it. */
  constructor(handle: FileHandle, written?: Extents) {
    this.#handle = handle;
    this.#written = written;
  }

  /** Smaller batches cost system calls and larger ones memory, so only a fast transfer gathers two buffers. */
  get #batchSize(): number {
    const { bytes, filled } = this.#size;
    return bytes > MIN_BUFFER ? bytes + filled : filled;
  }

  /** A promise, if one is returned, is backpressure. */
  write(position: number, chunk: Buffer): Promise<void> | undefined {
    if (position !== this.#position + this.#length) {
      if (this.#length > 0) this.flush().catch(ignore);
      this.#position = position;
    }
    this.#batch.push(chunk);
    this.#length += chunk.length;
    this.#size.count(chunk.length);
    if (this.#length < this.#batchSize && this.#batch.length < MAX_CHUNKS) return undefined;
    const previous = this.#writing;
    this.flush().catch(ignore);
    return previous;
  }

  /** Resolves when everything so far is written. */
  flush(): Promise<void> {
    const batch = this.#batch;
    const from = this.#position;
    const end = (this.#position += this.#length);
    this.#batch = [];
    this.#length = 0;
    return (this.#writing = this.#writing.then(async () => {
      await writeFully(this.#handle, batch, from);
      this.#written?.add(from, end);
      batch.forEach(Slab.giveBack);
    }));
  }
}
