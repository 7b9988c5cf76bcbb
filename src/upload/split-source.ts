// Splits an upload's source into parts whose bytes can be sent more than once.
import { ignore } from '../base/abort.js';
import { wrongType } from '../base/arguments.js';
import { isChunkSource } from '../base/chunks/adapters.js';
import { chunksBetween } from '../base/ranges/positional.js';
import { SpillingCache } from '../base/disk/spilling-cache.js';
import { ChunkedIO, positionalOf } from '../chunked-io/chunked-io.js';
import { localSource, type FileSource, type LocalSource } from '../chunked-io/local-source.js';
import { isRemote } from '../http/url.js';
import { DEFAULT_CONCURRENCY, type UploadOptions } from './options.js';

/** A part's bytes, which can be read any number of times until they are released. */
export interface PartBytes {
  readonly size: number;
  /** The bytes after the first `skip`. */
  chunks(skip: number): AsyncIterable<Buffer> | Iterable<Buffer>;
  release?(): void | Promise<void>;
}

/** Cuts consecutive parts off a source. */
export interface Splitter {
  readonly size: number | undefined;
  /** The next `most` bytes, fewer only at the end. */
  cut(most: number): Promise<PartBytes>;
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
function bufferedPart(file: FileSource, from: number, size: number, buffers: Buffers): PartBytes {
  let buffer: Buffer | undefined;
  let reading: Promise<Buffer> | undefined;
  return {
    size,
    async *chunks(skip) {
      reading ??= file.readInto((buffer = buffers.take(size)).subarray(0, size), from);
      yield (await reading).subarray(skip);
    },
    async release() {
      await reading?.catch(ignore);
      if (buffer) buffers.give(buffer);
    },
  };
}

/** Parts are read from their offsets when they are sent. */
function seekableSplitter(source: LocalSource, concurrency: number): Splitter {
  const buffers = new Buffers();
  let position = 0;
  return {
    size: source.size,
    async cut(most) {
      const from = position;
      if (source.size === undefined && most > 0) await source.fetch(from + most - 1, 1);
      const end = (position = Math.min(from + most, source.size ?? Infinity));
      if (source.kind === 'file' && (end - from) * concurrency <= READ_WHOLE_WITHIN)
        return bufferedPart(source, from, end - from, buffers);
      return { size: end - from, chunks: (skip) => chunksBetween(source, from + skip, end) };
    },
    ended: async () => position >= (source.size ?? 0) && (await source.fetch(position, 1)) === null,
    close: () => Promise.resolve(),
  };
}

/** A larger part of a one-shot source is held in a tempfile. */
const MAX_PART_IN_MEMORY = 64 * 2 ** 20;

/** Parts are held until they are stored, in buffers that are used again. */
class OneShotSplitter implements Splitter {
  readonly size: number | undefined;
  readonly #reader: ChunkedIO;
  readonly #tmpDir: string | undefined;
  readonly #buffers = new Buffers();
  readonly #spills = new Set<SpillingCache>();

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

  async cut(most: number): Promise<PartBytes> {
    if (most > MAX_PART_IN_MEMORY) return this.#spill(most);
    const buffer = this.#buffers.take(most);
    const size = await this.#fill(most, (position, chunk) => buffer.set(chunk, position));
    return {
      size,
      chunks: (skip) => [buffer.subarray(skip, size)],
      release: () => this.#buffers.give(buffer),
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
    await Promise.all([this.#reader.close(), ...[...this.#spills].map((cache) => cache.close())]);
  }
}

/**
 * Where `connectionsAreLimited`, a part of a reader is fetched before it is sent. Its request could otherwise hold
 * the very connection that the reader needs.
 */
export async function splitterOf(
  source: unknown,
  options: UploadOptions | undefined,
  connectionsAreLimited: boolean,
): Promise<Splitter> {
  if (isRemote(source)) {
    throw new TypeError(
      "source can't be a URL, as the HTTP options are for the targets: pass await open(url, { rewindable: false })",
    );
  }
  const tmpDir = options?.tmpDir;
  const reader = positionalOf(source);
  if (reader && !(source as ChunkedIO).rewindable) return new OneShotSplitter(source as ChunkedIO, tmpDir);
  reader?.check();
  if (reader && connectionsAreLimited) {
    const { size } = reader;
    const inOrder = new ChunkedIO(chunksBetween(reader, 0, size ?? Infinity), { rewindable: false, size });
    return new OneShotSplitter(inOrder, tmpDir);
  }
  const seekable = reader ?? (await localSource(source));
  if (seekable) return seekableSplitter(seekable, options?.concurrency ?? DEFAULT_CONCURRENCY);
  if (!isChunkSource(source))
    throw wrongType('source', 'a path, FileHandle, Blob, Uint8Array, ChunkedIO or iterable', source);
  return new OneShotSplitter(new ChunkedIO(source, { rewindable: false }), tmpDir);
}
