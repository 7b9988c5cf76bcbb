import { ignore } from '../../chunked-io/abort.js';
import { wrongType } from '../../chunked-io/arguments.js';
import { ChunkedIO, positionalOf } from '../../chunked-io/chunked-io.js';
import { isChunkSource } from '../../chunked-io/sources/adapters.js';
import { stretchOf, type Positional } from '../../chunked-io/sources/backing.js';
import { FileSource } from '../../chunked-io/sources/file.js';
import { Cache } from '../../chunked-io/storage/cache.js';
import { isRemote, localSource } from '../local.js';
import { DEFAULT_CONCURRENCY, type UploadOptions } from './options.js';

/** A part's bytes, which can be read any number of times until they are released. */
export interface Piece {
  readonly size: number;
  chunks(): AsyncIterable<Buffer> | Iterable<Buffer>;
  release?(): void | Promise<void>;
}

/** Cuts consecutive pieces off a source. */
export interface Cutter {
  readonly size: number | undefined;
  /** The next `most` bytes, fewer only at the end. */
  cut(most: number): Promise<Piece>;
  /** Whether no byte is left to cut. It rejects if the source proves longer than it said. */
  ended(): Promise<boolean>;
  close(): Promise<void>;
}

/** Part buffers that are used again, since fresh ones keep the collector busy. */
class Buffers {
  readonly #spare: Buffer[] = [];

  take(length: number): Buffer {
    const spare = this.#spare.pop();
    return spare && spare.length >= length ? spare : Buffer.allocUnsafeSlow(length);
  }

  give(buffer: Buffer): void {
    this.#spare.push(buffer);
  }
}

/** A file's parts are read whole while all those in flight fit in this much, which saves about a quarter of the CPU time. */
const READ_WHOLE_WITHIN = 32 * 2 ** 20;

/** Read on first use, so a part that is already stored is never read. */
function wholePiece(file: FileSource, from: number, size: number, buffers: Buffers): Piece {
  let buffer: Buffer | undefined;
  let reading: Promise<Buffer> | undefined;
  return {
    size,
    async *chunks() {
      yield await (reading ??= file.readInto((buffer = buffers.take(size)).subarray(0, size), from));
    },
    async release() {
      await reading?.catch(ignore);
      if (buffer) buffers.give(buffer);
    },
  };
}

/** Pieces are read from their offsets when they are sent. */
function seekableCutter(source: Positional, concurrency: number): Cutter {
  const buffers = new Buffers();
  let position = 0;
  return {
    size: source.size,
    async cut(most) {
      const from = position;
      if (source.size === undefined && most > 0) await source.fetch(from + most - 1, 1);
      const end = (position = Math.min(from + most, source.size ?? Infinity));
      if (source instanceof FileSource && (end - from) * concurrency <= READ_WHOLE_WITHIN)
        return wholePiece(source, from, end - from, buffers);
      return { size: end - from, chunks: () => stretchOf(source, from, end) };
    },
    ended: async () => position >= (source.size ?? 0) && (await source.fetch(position, 1)) === null,
    close: () => Promise.resolve(),
  };
}

/** A larger part of a one-shot source is held in a tempfile. */
const MAX_PART_IN_MEMORY = 64 * 2 ** 20;

/** Pieces are held until they are stored, in buffers that are used again. */
class OneShotCutter implements Cutter {
  readonly size: number | undefined;
  readonly #reader: ChunkedIO;
  readonly #tmpDir: string | undefined;
  readonly #buffers = new Buffers();
  readonly #spills = new Set<Cache>();

  constructor(reader: ChunkedIO, tmpDir: string | undefined) {
    this.size = reader.size === undefined ? undefined : Math.max(0, reader.size - reader.pos);
    this.#reader = reader;
    this.#tmpDir = tmpDir;
  }

  async #fill(most: number, put: (position: number, chunk: Buffer) => unknown): Promise<number> {
    let size = 0;
    while (size < most && !(await this.ended())) {
      const chunk = await this.#reader.readPartial(most - size);
      await put(size, chunk);
      size += chunk.length;
    }
    return size;
  }

  async cut(most: number): Promise<Piece> {
    if (most > MAX_PART_IN_MEMORY) return this.#spill(most);
    const buffer = this.#buffers.take(most);
    const size = await this.#fill(most, (position, chunk) => buffer.set(chunk, position));
    return { size, chunks: () => [buffer.subarray(0, size)], release: () => this.#buffers.give(buffer) };
  }

  async #spill(most: number): Promise<Piece> {
    const cache = new Cache({ memoryLimit: 2 ** 20, tmpDir: this.#tmpDir, namedCache: false });
    this.#spills.add(cache);
    const size = await this.#fill(most, (position, chunk) => cache.write(position, chunk));
    return {
      size,
      chunks: () => stretchOf({ size, fetch: (position, want) => cache.read(position, want) }, 0, size),
      release: () => (this.#spills.delete(cache), cache.close()),
    };
  }

  ended(): Promise<boolean> {
    return this.#reader.eof();
  }

  async close(): Promise<void> {
    await Promise.all([this.#reader.close(), ...[...this.#spills].map((cache) => cache.close())]);
  }
}

export async function cutterOf(source: unknown, options: UploadOptions | undefined): Promise<Cutter> {
  if (isRemote(source)) {
    throw new TypeError(
      "source can't be a URL, as the HTTP options are for the targets: pass await open(url, { rewindable: false })",
    );
  }
  const tmpDir = options?.tmpDir;
  const reader = positionalOf(source);
  if (reader && !(source as ChunkedIO).rewindable) return new OneShotCutter(source as ChunkedIO, tmpDir);
  reader?.check();
  const seekable = reader ?? (await localSource(source));
  if (seekable) return seekableCutter(seekable, options?.concurrency ?? DEFAULT_CONCURRENCY);
  if (!isChunkSource(source))
    throw wrongType('source', 'a path, FileHandle, Blob, Uint8Array, ChunkedIO or iterable', source);
  return new OneShotCutter(new ChunkedIO(source, { rewindable: false }), tmpDir);
}
