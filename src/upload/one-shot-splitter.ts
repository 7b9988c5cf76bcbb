// Cuts parts off a source that can be read only once, and holds each until it is stored.
import { SpillingCache } from '../cache/spilling-cache.js';
import { turnIfDue } from '../base/waiting/event-loop.js';
import { chunksBetween } from '../base/chunks/positional.js';
import type { ChunkedIO } from '../chunked-io/chunked-io.js';
import { PartBuffers, type PartBytes, type Splitter } from './part-bytes.js';

/** Copying this much takes under a millisecond, after which timers may run. */
const COPY_BLOCK = 2 ** 20;
/** A larger part of a one-shot source is held in a tempfile. */
const MAX_PART_IN_MEMORY = 64 * 2 ** 20;

/** Parts are held until they are stored, in buffers that are used again. */
export class OneShotSplitter implements Splitter {
  readonly #reader: ChunkedIO;
  readonly #start: number;
  readonly #tmpDir: string | undefined;
  readonly #buffers = new PartBuffers();
  readonly #spills = new Set<SpillingCache>();

  constructor(reader: ChunkedIO, tmpDir: string | undefined) {
    this.#start = reader.pos;
    this.#reader = reader;
    this.#tmpDir = tmpDir;
  }

  get size(): number | undefined {
    const { size } = this.#reader;
    return size === undefined ? undefined : Math.max(0, size - this.#start);
  }

  async #fill(most: number, put: (position: number, chunk: Buffer) => unknown): Promise<number> {
    let size = 0;
    while (size < most && !(await this.ended())) {
      const chunk = (await this.#reader.readPartial(Math.min(most - size, COPY_BLOCK))) as Buffer;
      await put(size, chunk);
      size += chunk.length;
      await turnIfDue();
    }
    return size;
  }

  async skip(count: number): Promise<void> {
    await this.#reader.seek(count, 'cur');
  }

  async cut(most: number): Promise<PartBytes> {
    if (most > MAX_PART_IN_MEMORY) return this.#spill(most);
    let buffer = this.#buffers.take(most);
    const size = await this.#fill(most, (position, chunk) => buffer.set(chunk, position));
    return {
      size,
      chunks: (skip) => [buffer.subarray(skip, size)],
      release: () => {
        this.#buffers.give(buffer);
        buffer = Buffer.alloc(0);
      },
    };
  }

  async #spill(most: number): Promise<PartBytes> {
    const cache = new SpillingCache({ memoryLimit: 2 ** 20, tmpDir: this.#tmpDir, namedCache: false });
    this.#spills.add(cache);
    const size = await this.#fill(most, (position, chunk) => cache.write(position, chunk));
    return {
      size,
      chunks: (skip) => chunksBetween({ fetch: (position, want) => cache.read(position, want) }, skip, size),
      release: () => (this.#spills.delete(cache), cache.close()),
    };
  }

  ended(): Promise<boolean> {
    return this.#reader.eof();
  }

  async close(): Promise<void> {
    this.#buffers.clear();
    await Promise.all([this.#reader.close(), ...[...this.#spills].map((cache) => cache.close())]);
  }
}
