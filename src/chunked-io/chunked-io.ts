// The public reader class. It states each method's contract, and delegates the work.
import type { FileHandle } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { INSPECT, util } from '../base/builtins.js';
import { POSITIONAL } from '../base/reader-symbol.js';
import * as bytes from './reads/byte-reads.js';
import { underSignals } from '../base/waiting/abort.js';
import { definedOnly, record, wrongType } from '../base/arguments.js';
import { chunksOf } from '../base/chunks/adapters.js';
import type { ByteSource } from '../base/chunks/source-types.js';
import { wholeLocalFile, withSource, type ReaderBytes } from './local-source.js';
import {
  readerSettings,
  verifyingSettings,
  type ArrayBufferRangeSource,
  type ReaderChecksum,
  type ChunkedIOOptions,
  type RangeSource,
  type ReaderSettings,
} from './options.js';
import { ReaderSetup } from './reader-setup.js';
import type { ByteStream, Bytes } from './result-types.js';
import { arrivingChunks, sizedChunks, type ChunksOptions } from './reads/chunk-iteration.js';
import { decompressedChunks, inflatingOf, type DecompressedOptions } from './reads/decompressed.js';
import { CursorIterator } from './reads/iterator.js';
import { readAt, type ReadAtOptions } from './reads/read-at.js';
import { slices, type SlicesOptions } from './reads/slices.js';
import { FileCopy, type ToFileOptions } from './reads/to-file.js';
import { toReadable, toWebStream, type StreamOptions } from './reads/to-stream.js';
import { rangesOf } from './backings/range-source.js';
import { Cursor } from './state/cursor.js';
import { Lifetime } from './state/lifetime.js';
import { PLAIN_GETS, linesRule, type GetsOptions, type LinesOptions } from './text/line-options.js';
import { TextReader } from './text/text-reader.js';

/**
 * Reads any stream of chunks as if it were a file.
 *
 * - Nothing is pulled before the first read, and results do not depend on how the source is chunked.
 * - Methods and iterators share one position. Calls that overlap run in the order they were made.
 * - A failure is never an end: earlier bytes stay readable, and a read that needs more rejects with the source's
 *   own error, and has consumed nothing. A source that can jump is asked again by the next read.
 * - Returned bytes are the caller's to keep and overwrite. Their memory may be transferred to a worker, unless
 *   it is shared and so marked untransferable, as Node's own pool is.
 * - The reader owns its source, and `close()` releases it.
 *
 * @typeParam Data - The type of {@link ChunkedIO.data}.
 *
 * @example
 * ```ts
 * import { ChunkedIO } from 'chunked-io';
 *
 * await using io = new ChunkedIO(['id,na', 'me\n1,Ada\n']);
 * await io.read(2); // the bytes of 'id'
 * await io.rewind();
 * for await (const line of io.lines()) console.log(line); // 'id,name', then '1,Ada'
 * ```
 */
export class ChunkedIO<Data = unknown> implements AsyncIterable<Bytes>, AsyncDisposable {
  /** The `data` option. For a reader from `open()`, what the server said about the file. */
  readonly data: Data;
  readonly #cursor: Cursor;
  readonly #text: TextReader;
  readonly #settings: ReaderSettings;
  #copy: FileCopy | undefined;

  /** Reads an `ArrayBuffer`, or a source that gives its chunks once, in order. */
  constructor(chunks: ByteSource | ArrayBufferLike, options?: ChunkedIOOptions<Data> & ReaderChecksum);
  /** Reads a source that gives its chunks once, in order. Bad arguments throw, and leave it untouched. */
  constructor(chunks: ByteSource, options?: ChunkedIOOptions<Data> & ReaderChecksum);
  /** @internal */
  constructor(setup: ReaderSetup, options?: Pick<ChunkedIOOptions<Data>, 'data'>);
  constructor(source: ByteSource | ArrayBufferLike | ReaderSetup, options: ChunkedIOOptions<Data> = {}) {
    const settings = source instanceof ReaderSetup ? source.settings : verifyingSettings(options);
    const setup =
      source instanceof ReaderSetup ? source : ReaderSetup.ofChunks(chunksOf('chunks', source), settings);
    const lifetime = new Lifetime(settings, setup.origin.parent);
    this.data = options.data as Data;
    this.#settings = { ...settings, onClose: undefined };
    this.#cursor = new Cursor(setup.backing, lifetime, settings.rewindable, setup.origin.onEnd);
    this.#text = new TextReader(this.#cursor, settings, setup.origin);
    if (!setup.origin.collectable || settings.onClose) lifetime.pin();
    lifetime.follow(settings.signals);
  }

  /** Reads a source that can start anywhere, and may give a range as one `ArrayBuffer`. */
  static fromRanges<Data = unknown>(
    source: ArrayBufferRangeSource,
    options?: Omit<ChunkedIOOptions<Data>, 'size'> & ReaderChecksum,
  ): ChunkedIO<Data>;
  /** Reads a source that can start anywhere. Only what is read is asked for, and nothing cached twice. */
  static fromRanges<Data = unknown>(
    source: RangeSource,
    options?: Omit<ChunkedIOOptions<Data>, 'size'> & ReaderChecksum,
  ): ChunkedIO<Data>;
  static fromRanges<Data = unknown>(
    source: ArrayBufferRangeSource,
    options: Omit<ChunkedIOOptions<Data>, 'size'> & ReaderChecksum = {},
  ): ChunkedIO<Data> {
    return new ChunkedIO(ReaderSetup.ofRanges(rangesOf(source), verifyingSettings(options)), options);
  }

  /**
   * Reads a whole local file in place, as `part(file, 0)` does. It needs no cache, and holds a descriptor
   * only while a read is in flight, unless it is `appendOnly`. A `FileHandle` stays the caller's. A remote URL is a `TypeError`.
   */
  static async fromFile<Data = unknown>(
    file: string | URL | FileHandle | Blob,
    options: Omit<ChunkedIOOptions<Data>, 'size'> & ReaderChecksum = {},
  ): Promise<ChunkedIO<Data>> {
    const settings = verifyingSettings(options);
    const setup = await underSignals(settings.signals, (scope) =>
      withSource(wholeLocalFile(file, settings.appendOnly), scope, (source) =>
        ReaderSetup.ofLocal(source, 0, source.size as number, settings),
      ),
    );
    return new ChunkedIO(setup, options);
  }

  /** The offset of the next byte: just after what was last handed out. */
  get pos(): number {
    const { queue } = this.#cursor;
    if (!queue.busy) queue.openSlice?.follow();
    return this.#cursor.handedOut;
  }

  /** The length in bytes, or `undefined` until it is declared or the end has been seen. */
  get size(): number | undefined {
    return this.#cursor.size;
  }

  /** Whether the reader was closed or aborted. Reaching the end does not close it. */
  get closed(): boolean {
    return this.#cursor.lifetime.closed;
  }

  /** Whether the reader can go back. A stream that owns the reader turns this off. */
  get rewindable(): boolean {
    return this.#cursor.rewindable;
  }

  /** The standard name of the encoding for text reads. */
  get encoding(): string {
    return this.#text.decoder.encoding.name;
  }

  /** Takes any label that the option takes, and applies from the next text read. */
  set encoding(label: string) {
    this.#text.decoder.choose(label);
  }

  /** Reads all that is left, which is an empty `Buffer` at the end. */
  read(length?: undefined): Promise<Bytes>;
  /** Reads `length` bytes, fewer only at the end, and `null` once none is left. `read(0)` is always empty. */
  read(length: number | undefined): Promise<Bytes | null>;
  read(length?: number): Promise<Bytes | null> {
    const cursor = this.#cursor;
    if (this.#atHand(length)) return Promise.resolve(cursor.take(length));
    return cursor.queue.run(bytes.read(cursor, length));
  }

  /**
   * Reads up to `max` bytes of what is at hand, or else of the next chunk, and never waits for more.
   * Rejects with `EOFError` at the end, unless `max` is 0.
   */
  readPartial(max?: number): Promise<Bytes> {
    return this.#cursor.queue.run(bytes.readPartial(this.#cursor, max));
  }

  /** Reads exactly `length` bytes. If fewer are left it rejects with `EOFError`, and consumes nothing. */
  readExactly(length: number): Promise<Bytes> {
    const cursor = this.#cursor;
    if (this.#atHand(length)) return Promise.resolve(cursor.take(length));
    return cursor.queue.run(bytes.readExactly(cursor, length));
  }

  /** Fills `buffer` and returns the count, which is short only at the end, and 0 once nothing is left. */
  readInto(buffer: Uint8Array): Promise<number> {
    return this.#cursor.queue.run(bytes.readInto(this.#cursor, buffer));
  }

  /** Returns the next `length` bytes, fewer only at the end. The position stays, and no cache is needed. */
  peek(length: number): Promise<Bytes> {
    return this.#cursor.queue.run(bytes.peek(this.#cursor, length));
  }

  /**
   * Returns `length` bytes from `position`, fewer only at the end. The position stays, and calls may
   * overlap with any other. The result is the whole of its own `ArrayBuffer`. Needs `rewindable`.
   */
  readAt(position: number, length: number, options?: ReadAtOptions): Promise<Bytes> {
    return readAt(this.#cursor, position, length, options);
  }

  /**
   * Reads up to and including `separator`, at most `limit` bytes, and `null` at the end. A string is
   * looked for in the reader's encoding. `maxLineLength` applies.
   */
  readUntil(separator: string | Uint8Array, limit?: number): Promise<Bytes | null> {
    return this.#cursor.queue.run(this.#text.readUntil(separator, limit));
  }

  /** Reads a line with its `'\n'`, or `null` at the end. `limit` counts bytes, stretched to finish a character. */
  gets(limit?: number): Promise<string | null>;
  /** Reads up to and including `separator`. `null` reads to the end, and `''` a paragraph, as in Ruby. */
  gets(separator: string | null | undefined, limit?: number): Promise<string | null>;
  /** The same with options, where `chomp` drops the separator. */
  gets(options: GetsOptions): Promise<string | null>;
  gets(first?: number | string | null | GetsOptions, second?: number): Promise<string | null> {
    const line = first === undefined && second === undefined ? this.#text.ready(PLAIN_GETS) : undefined;
    return line === undefined
      ? this.#cursor.queue.run(this.#text.gets(first, second))
      : Promise.resolve(line);
  }

  /** Whether no byte is left. It may pull one chunk to know. */
  eof(): Promise<boolean> {
    return this.#atHand(1) ? Promise.resolve(false) : this.#cursor.queue.run(bytes.eof(this.#cursor));
  }

  /** Goes back to offset 0. Needs `rewindable`, unless the reader is still there. */
  async rewind(): Promise<void> {
    await this.seek(0);
  }

  /**
   * Moves by `offset` from the start, the current position or the end, and returns the new position.
   * Past the end is allowed, and below 0 is a `RangeError`. Going back needs `rewindable`, and so does
   * `'end'` while the size is unknown, which reads the source to its end. Nothing else is fetched.
   */
  seek(offset: number, whence: 'set' | 'cur' | 'end' = 'set'): Promise<number> {
    return this.#cursor.queue.run(bytes.seek(this.#cursor, offset, whence));
  }

  /**
   * Returns the path of a file with the whole content, the same on every call and valid until
   * `close()`. Only what is missing is fetched, and the position stays. Needs `rewindable`.
   * Don't change the file: it may be the cache itself, or the local file that is being read.
   */
  toFile(options: ToFileOptions = {}): Promise<string> {
    return (this.#copy ??= new FileCopy(this.#cursor, this.#settings.tmpDir)).path(options);
  }

  /** Gives chunks as they come. `break` leaves the reader open. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Bytes> {
    return new CursorIterator(this.#cursor, () => arrivingChunks(this.#cursor));
  }

  /** Gives chunks of `size` bytes, shorter only at the end or after `maxWait`, and never empty. */
  chunks(options: ChunksOptions = {}): AsyncIterableIterator<Bytes> {
    return new CursorIterator(this.#cursor, () => sizedChunks(this.#cursor, options));
  }

  /** Gives lines, with no empty one after a final line end. A `\r` waits for the byte after it. */
  lines(options: LinesOptions = {}): AsyncIterableIterator<string> {
    return new CursorIterator(this.#cursor, () => this.#text.lines(linesRule(options)));
  }

  /**
   * Calls `callback` with each of the lines of {@link ChunkedIO.lines}, with no promise for each. A promise that it
   * returns is waited for. Inside it `pos` is just after the line, and the reader can be read. What it throws comes
   * through, and leaves the position there. The reader stays open.
   */
  async eachLine(callback: (line: string) => unknown, options: LinesOptions = {}): Promise<void> {
    if (typeof callback !== 'function') throw wrongType('callback', 'a function', callback);
    return this.#text.eachLine(callback, linesRule(options));
  }

  /** Gives arrays of `count` lines, the last one shorter and none empty. A batch that fails consumes nothing. */
  lineBatches(count: number, options: LinesOptions = {}): AsyncIterableIterator<string[]> {
    return new CursorIterator(this.#cursor, () => this.#text.batches(count, linesRule(options)));
  }

  /**
   * Gives consecutive non-rewindable readers of so many lines or bytes, none empty. Bytes pass
   * untouched, and no slice is held whole. Moving on skips the unread rest of a slice and closes it.
   * Until then `pos` follows what has been read from the slice, and reading this reader ends the slice.
   */
  slices(options: SlicesOptions): AsyncIterableIterator<ChunkedIO> {
    const cursor = this.#cursor;
    const { decoder } = this.#text;
    return new CursorIterator(cursor, () =>
      slices(cursor, decoder, options, (chunks, size) => {
        const { onInvalid, maxLineLength } = this.#settings;
        const encoding = decoder.chosen ? this.encoding : undefined;
        const settings = readerSettings({ size, rewindable: false, encoding, onInvalid, maxLineLength });
        const midText = decoder.midText || cursor.position > 0;
        const cut = {
          start: cursor.position > 0 && options.bytes !== undefined,
          end: options.bytes !== undefined,
        };
        const origin = { charset: this.encoding, midText, cut, parent: cursor.lifetime, collectable: true };
        const reader = new ChunkedIO(ReaderSetup.ofChunks(chunks, settings, origin));
        return { reader, lifetime: reader.#cursor.lifetime };
      }),
    );
  }

  /**
   * A new reader on the rest of the content, inflated. It owns this reader, which stops caching and is
   * closed with it. Unless given, `rewindable`, a chosen `encoding`, `data`, the limits and the cache's
   * settings are this reader's. Data that is cut short or corrupt is a `DecodeError`, after the good bytes.
   */
  decompressed<NewData = Data>(options: DecompressedOptions<NewData> = {}): ChunkedIO<NewData> {
    const { chosen } = this.#text.decoder;
    const { encoding, rewindable, data } = this;
    const { maxSize, maxLineLength, onInvalid, memoryLimit, maxCacheSize, tmpDir } = this.#settings;
    const inherited = {
      rewindable,
      encoding: chosen ? encoding : undefined,
      data,
      maxSize,
      maxLineLength,
      onInvalid,
      memoryLimit,
      maxCacheSize,
      tmpDir,
    };
    const merged = { ...inherited, ...definedOnly(record('options', options)) };
    const settings = readerSettings(merged, this.#settings);
    const { chunks, parent, passesThrough } = decompressedChunks(this.#cursor, inflatingOf(options));
    // A server's charset speaks of the bytes that it sent, and not of what is packed in them.
    const lateCharset = (): string | undefined => (passesThrough() ? encoding : undefined);
    return new ChunkedIO(ReaderSetup.ofChunks(chunks, settings, { lateCharset, parent }), {
      data: merged.data as NewData,
    });
  }

  /** The rest of the content as a Node stream with backpressure. By default it owns the reader. */
  toReadable(options: StreamOptions = {}): Readable {
    return toReadable(this.#cursor, options);
  }

  /** The rest of the content as a web byte stream with backpressure. By default it owns the reader. */
  toWebStream(options: StreamOptions = {}): ByteStream {
    return toWebStream(this.#cursor, options);
  }

  /**
   * Releases the source and deletes the cache. Pending and later reads reject with `ClosedError`.
   * It does not wait for a stalled source, and is safe to repeat.
   */
  close(): Promise<void> {
    return this.#cursor.lifetime.close();
  }

  /** The same as {@link ChunkedIO.close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #atHand(length: number | undefined): length is number {
    const cursor = this.#cursor;
    return (
      Number.isInteger(length) &&
      (length as number) > 0 &&
      (length as number) <= cursor.available &&
      cursor.queue.idle
    );
  }

  /** @internal */
  get [POSITIONAL](): Omit<ReaderBytes, 'kind'> {
    const cursor = this.#cursor;
    const check = (): void => {
      cursor.lifetime.throwIfClosed();
      cursor.requireRewindable('Taking a part');
    };
    return {
      check,
      lifetime: cursor.lifetime,
      encoding: this.encoding,
      chosen: this.#text.decoder.chosen,
      get size() {
        return cursor.size;
      },
      get inOrderOnly() {
        const { backing } = cursor;
        return backing.kind === 'stream' && (backing.size ?? Infinity) > backing.pulled.capacity;
      },
      spoilsBytes: (error) => cursor.isSpoiledBy(error),
      async fetch(position, want, scope) {
        check();
        return cursor.outsideQueue(cursor.fetchAside(position, want, scope));
      },
    };
  }

  /** @internal */
  [INSPECT](): string {
    const { pos, size, encoding, rewindable, closed } = this;
    return `ChunkedIO ${util().inspect({ pos, size, encoding, rewindable, closed })}`;
  }
}

/** Gives `undefined` if `value` is no reader. */
export function positionalOf(value: unknown): ReaderBytes | undefined {
  const bytes = (value as { [POSITIONAL]?: Omit<ReaderBytes, 'kind'> } | null | undefined)?.[POSITIONAL];
  // The protocol has no `kind`, and the reader may be of an earlier release.
  return bytes && Object.assign(bytes, { kind: 'reader' as const });
}
