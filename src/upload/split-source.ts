// Splits an upload's source into parts whose bytes can be sent more than once.
import { ignore } from '../base/waiting/abort.js';
import { wrongType } from '../base/arguments.js';
import { isChunkSource } from '../base/chunks/adapters.js';
import { chunksBetween } from '../base/chunks/positional.js';
import { ChunkedIO, positionalOf } from '../chunked-io/chunked-io.js';
import { localSource, type FileSource, type LocalSource } from '../chunked-io/local-source.js';
import { readerSettings } from '../chunked-io/options.js';
import { ReaderSetup } from '../chunked-io/reader-setup.js';
import { isRemote } from '../http/url.js';
import { OneShotSplitter } from './one-shot-splitter.js';
import { DEFAULT_CONCURRENCY, type UploadCallOptions } from './options.js';
import { PartBuffers, type PartBytes, type Splitter } from './part-bytes.js';

/** A file's parts are read whole while all those in flight fit in this much, which saves about a quarter of the CPU time. */
const READ_WHOLE_WITHIN = 32 * 2 ** 20;

/** Read on first use, so a part that is already stored is never read. */
function bufferedPart(file: FileSource, from: number, size: number, buffers: PartBuffers): PartBytes {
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
      buffer = reading = undefined;
    },
  };
}

/** Parts are read from their offsets when they are sent. */
function seekableSplitter(source: LocalSource, concurrency: number): Splitter {
  const buffers = new PartBuffers();
  let position = 0;
  return {
    get size() {
      return source.size;
    },
    skip: async (count) => void (position += count),
    async cut(most) {
      const from = position;
      if (source.size === undefined && most > 0) await source.fetch(from + most - 1, 1);
      const end = (position = Math.max(from, Math.min(from + most, source.size ?? Infinity)));
      if (source.kind === 'file' && (end - from) * concurrency <= READ_WHOLE_WITHIN)
        return bufferedPart(source, from, end - from, buffers);
      return { size: end - from, chunks: (skip) => chunksBetween(source, from + skip, end) };
    },
    ended: async () => position >= (source.size ?? 0) && (await source.fetch(position, 1)) === null,
    close: async () => buffers.clear(),
  };
}

/** All of a reader, read through its own cursor. Stopping gives up a read that waits, and leaves the reader open. */
function chunksFromStart(reader: ChunkedIO): AsyncIterable<Buffer> {
  const chunks = reader[Symbol.asyncIterator]();
  let rewinding: Promise<void> | undefined;
  const iterator: AsyncIterator<Buffer> = {
    next: () => (rewinding ??= reader.rewind()).then(() => chunks.next()),
    return: async () => (await chunks.return?.()) ?? { done: true, value: undefined },
  };
  return { [Symbol.asyncIterator]: () => iterator };
}

/**
 * Where connections may be limited, as any dispatcher's may, a part of a reader is fetched before it is sent. Its
 * request could otherwise hold the very connection that the reader needs.
 */
export async function splitterOf(
  source: unknown,
  options: UploadCallOptions | undefined,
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
  if (reader?.size && connectionsAreLimited && !reader.inOrderOnly) {
    const setup = ReaderSetup.ofLocal(reader, 0, reader.size, readerSettings({}));
    return new OneShotSplitter(new ChunkedIO(setup), tmpDir);
  }
  if (reader && (reader.inOrderOnly || connectionsAreLimited)) {
    const { size } = reader;
    // It is read to its own end and not to `size`, so that the digest of an empty one is checked too.
    const chunks = reader.inOrderOnly
      ? chunksFromStart(source as ChunkedIO)
      : chunksBetween(reader, 0, Infinity);
    return new OneShotSplitter(new ChunkedIO(chunks, { rewindable: false, size }), tmpDir);
  }
  const seekable = reader ?? (await localSource(source));
  if (seekable) return seekableSplitter(seekable, options?.concurrency ?? DEFAULT_CONCURRENCY);
  if (!isChunkSource(source))
    throw wrongType('source', 'a path, FileHandle, Blob, Uint8Array, ChunkedIO or iterable', source);
  return new OneShotSplitter(new ChunkedIO(source, { rewindable: false }), tmpDir);
}
