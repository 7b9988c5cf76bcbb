// A reader's public options, and their checked form.
import { bound, integer, oneOf, optional, record, withSignal } from '../base/arguments.js';
import {
  checksumSettings,
  namesOnlyAlgorithm,
  type ChecksumOptions,
  type ChecksumSettings,
} from '../base/checksum/options.js';
import type { ByteSource } from '../base/chunks/source-types.js';
import { optionWarner, warnOfIgnored } from '../base/option-warnings.js';
import type { ReaderOwner } from '../base/owner.js';
import { requireEncoding } from './text/encodings.js';

/** Bytes that can be had from any offset, such as an SDK's ranged get or a database blob. */
export interface RangeSource {
  /** The whole length in bytes. */
  size: number;
  /**
   * Gives exactly the bytes `from` to `to`, inclusive; any other length is a `SizeMismatchError`.
   * Up to eight calls run at once, or `connections` if that is more.
   * `signal` aborts when the rest of this range is no longer wanted.
   */
  range(from: number, to: number, signal: AbortSignal): ByteSource | Promise<ByteSource>;
}

/** A {@link RangeSource} that may give a range as one `ArrayBuffer`. */
export interface ArrayBufferRangeSource extends Omit<RangeSource, 'range'> {
  /** As {@link RangeSource.range}. */
  range(
    from: number,
    to: number,
    signal: AbortSignal,
  ): ByteSource | ArrayBufferLike | Promise<ByteSource | ArrayBufferLike>;
}

/** How a {@link ChunkedIO} reads, caches and ends. */
export interface ChunkedIOOptions<Data = unknown> {
  /** The declared length. A source that ends before it or runs past it gives `SizeMismatchError`. */
  size?: number | undefined;
  /** Default `true`. With `false` there is no cache and no disk use, and going back is refused. */
  rewindable?: boolean | undefined;
  /**
   * For text reads: a `TextDecoder` label other than ISO-2022-JP, or `'utf16le'`. Left unset, a
   * byte-order mark decides, then a server's charset, then UTF-8.
   */
  encoding?: string | undefined;
  /** What bytes that are not valid text give: a `DecodeError` (the default), or U+FFFD. */
  onInvalid?: 'error' | 'replace' | undefined;
  /**
   * Runs once, and is awaited: when a one-shot source ends or fails, else at close or abort. If it
   * throws, the read that met the end rejects, or else `close()` does. As `close()` waits for it, it
   * must not wait for `close()` after an `await` of its own.
   */
  onClose?: (() => unknown) | undefined;
  /** Anything of the caller's, returned by {@link ChunkedIO.data}. */
  data?: Data | undefined;
  /** `TooLargeError` as soon as the declared or received length passes this. Default: no limit. */
  maxSize?: number | undefined;
  /** `TooLargeError` for a line of more bytes than this, not counting its separator. Default 64 MiB. */
  maxLineLength?: number | undefined;
  /** The cache moves from memory to a tempfile past this many bytes. Default 1 MiB. */
  memoryLimit?: number | undefined;
  /**
   * The most bytes to cache, in memory and on disk together. Default: no limit. A source that can jump drops the
   * least recently used, and fetches them again when they are wanted. Any other keeps the latest: going back
   * further than this, or a `readAt` that is further ahead, is a `NotRewindableError`.
   *
   * @example
   * ```ts
   * import { open } from 'chunked-io';
   *
   * // Sniff, rewind, then stream, with no disk use.
   * await using io = await open('https://example.com/film.mp4', { maxCacheSize: 64 * 1024 });
   * const magic = await io.read(12);
   * await io.rewind();
   * for await (const chunk of io) process.stdout.write(chunk);
   * ```
   */
  maxCacheSize?: number | undefined;
  /** Where tempfiles go. Default: the system's folder. */
  tmpDir?: string | undefined;
  /** The cache's tempfile keeps a name, so `toFile()` copies nothing. A killed process leaves it behind. */
  namedCache?: boolean | undefined;
  /**
   * For a URL or a range source: the most ranges to fetch side by side, once reading has gone on in order
   * for a while or one read asks for much. Default 1. Each may hold 4 MiB ahead of the reader.
   */
  connections?: number | undefined;
  /**
   * For `fromFile()`, `part()` and `open()`: bytes never change once they are written, as in a log, so the file may
   * grow while it is read. The reader covers the length that it had at first. A local file stays open until `close()`.
   *
   * @example
   * ```ts
   * import { ChunkedIO } from 'chunked-io';
   *
   * await using log = await ChunkedIO.fromFile('app.log', { appendOnly: true });
   * for await (const line of log.lines()) console.log(line); // the last may be half written
   * ```
   */
  appendOnly?: boolean | undefined;
  /** Aborting releases everything. Pending and later reads reject with its reason. */
  signal?: AbortSignal | undefined;
}

/**
 * The option that `new ChunkedIO()`, `fromFile()`, `fromRanges()` and `open()` take beside their others. It is a type
 * apart, so that one options object still fits `download()` and `uploadParts()`, whose `checksum` differs.
 */
export interface ReaderChecksum {
  /**
   * The digest that the whole content must have: `'sha256:HEX'`, an SRI string, or an object with `expected`.
   * The source is then read in order, so a seek reads through. A mismatch is a `ChecksumError` in place of the
   * end, and where the size is known, in place of the last chunk. With no digest in it, it is ignored with a warning.
   *
   * @example
   * ```ts
   * import { open } from 'chunked-io';
   *
   * declare const hex: string;
   *
   * await using io = await open('https://example.com/rows.csv', { checksum: `sha256:${hex}` });
   * const bytes = await io.read(); // rejects with ChecksumError if the digest differs
   * ```
   */
  checksum?: ChecksumOptions | string | undefined;
}

/** A reader's options, checked and with their defaults. */
export interface ReaderSettings extends ReaderOwner {
  size: number | undefined;
  rewindable: boolean;
  encoding: string | undefined;
  onInvalid: 'error' | 'replace';
  onClose: (() => unknown) | undefined;
  maxSize: number;
  maxLineLength: number;
  memoryLimit: number;
  maxCacheSize: number;
  appendOnly: boolean;
  checksum: ChecksumSettings | undefined;
  tmpDir: string | undefined;
  namedCache: boolean;
  connections: number;
}

const MiB = 2 ** 20;

const warnOfSlips = optionWarner(
  [
    'size',
    'rewindable',
    'encoding',
    'onInvalid',
    'onClose',
    'data',
    'maxSize',
    'maxLineLength',
    'memoryLimit',
    'maxCacheSize',
    'appendOnly',
    'tmpDir',
    'namedCache',
    'connections',
    'signal',
    'checksum',
    'format',
    'maxWindowSize',
  ],
  {
    tempDir: 'write tmpDir',
    integrity: 'write checksum, which takes an SRI string',
    ...Object.fromEntries(
      ['md5', 'sha1', 'sha256', 'sha384', 'sha512'].map((name) => [name, `write checksum: '${name}:HEX'`]),
    ),
  },
);

/** For a reader that takes no `checksum`. `owner` is the client that it belongs to, if any. */
export function readerSettings(
  options: ChunkedIOOptions & ReaderChecksum,
  owner?: ReaderOwner,
): ReaderSettings {
  const settings = commonSettings(options, owner);
  if (options.checksum)
    warnOfIgnored(
      'checksum',
      'only new ChunkedIO(), fromFile(), fromRanges() and open() make a reader that checks one',
    );
  return settings;
}

/** For a reader of a whole source, which takes `checksum`. */
export function verifyingSettings(
  options: ChunkedIOOptions & ReaderChecksum,
  owner?: ReaderOwner,
): ReaderSettings {
  const settings = commonSettings(options, owner);
  const given = options.checksum;
  // JavaScript callers may switch it off with `null` or `false`.
  if (given === undefined || given === null || (given as unknown) === false) return settings;
  // Programs share one options object between calls, so this may be a download's or an upload's option.
  const checksum = namesOnlyAlgorithm(given) ? undefined : checksumSettings(given);
  if (checksum?.expected !== undefined) return { ...settings, checksum };
  warnOfIgnored('checksum', "a reader needs the expected digest, as in 'sha256:HEX'");
  return settings;
}

function commonSettings(options: ChunkedIOOptions, owner: ReaderOwner = { signals: [] }): ReaderSettings {
  warnOfSlips(record('options', options));
  if (options.encoding !== undefined) requireEncoding(options.encoding);
  return {
    size: options.size === undefined ? undefined : integer('size', options.size),
    rewindable: optional('rewindable', options.rewindable, 'boolean') ?? true,
    encoding: options.encoding,
    onInvalid: oneOf('onInvalid', options.onInvalid ?? 'error', ['error', 'replace']),
    onClose: optional('onClose', options.onClose, 'function'),
    maxSize: bound('maxSize', options.maxSize, Infinity),
    maxLineLength: bound('maxLineLength', options.maxLineLength, 64 * MiB),
    memoryLimit: bound('memoryLimit', options.memoryLimit, MiB),
    maxCacheSize: bound('maxCacheSize', options.maxCacheSize, Infinity),
    appendOnly: optional('appendOnly', options.appendOnly, 'boolean') ?? false,
    checksum: undefined,
    tmpDir: optional('tmpDir', options.tmpDir, 'string'),
    namedCache: optional('namedCache', options.namedCache, 'boolean') ?? false,
    connections: integer('connections', options.connections ?? 1, 1),
    signals: withSignal(owner.signals, options.signal),
    onReaderClosing: owner.onReaderClosing,
  };
}
