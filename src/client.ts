// The four public functions, and clients that give them shared defaults and connections.
import { bound, definedOnly, record, withSignal } from './base/arguments.js';
import { ClosedError, type UploadedPart } from './base/errors.js';
import { Outstanding } from './base/waiting/outstanding.js';
import type { ChunkedIO } from './chunked-io/chunked-io.js';
import { readerSettings, type ReaderChecksum } from './chunked-io/options.js';
import { downloadFor } from './download/download.js';
import type { DownloadedFile } from './download/downloaded-file.js';
import { openFor, type OpenOptions } from './download/open.js';
import type { DownloadCallOptions, DownloadOptions } from './download/options.js';
import { SHARED, type Owner } from './http/call.js';
import { headerRecord } from './http/headers/request-headers.js';
import { socketsClosed } from './http/pool/connection.js';
import { Pool } from './http/pool/pool.js';
import type { HttpOptions, ResponseInfo } from './http/options.js';
import { RateLimit, checkedRate } from './http/exchange/rate-limit.js';
import { httpSettings } from './http/settings.js';
import { partFor, type PartOptions, type PartSource } from './range/part.js';
import type { UploadCallOptions, UploadOptions, UploadSource, UploadTargets } from './upload/options.js';
import { uploadPartsFor } from './upload/upload.js';

/**
 * Opens a remote file as a reader, and resolves as soon as the headers have come. An error status rejects.
 *
 * A body that breaks off is resumed unseen, under an unchanged validator only. Where the server offers
 * ranges, a far `seek` or `readAt` jumps; elsewhere it reads through. Close the reader when done.
 *
 * @example
 * ```ts
 * import { open } from 'chunked-io';
 *
 * await using io = await open('https://example.com/rows.csv');
 * console.log(io.size, io.data.contentType);
 * const header = await io.gets();
 * await io.seek(-100, 'end');
 * const tail = await io.read();
 * ```
 */
export function open(
  url: string | URL,
  options?: OpenOptions & ReaderChecksum,
): Promise<ChunkedIO<ResponseInfo>> {
  return openFor(SHARED, url, options);
}

/**
 * Saves a remote file to `destination`, into `directory`, or to a private tempfile. The result is exactly one version of
 * the file. A failure leaves any old file whole, and nothing else behind unless `resume` is set.
 *
 * @example
 * ```ts
 * import { download } from 'chunked-io';
 *
 * const file = await download('https://example.com/disk.iso', { destination: 'disk.iso', resume: true });
 * console.log(file.path, file.size);
 * ```
 */
export function download(url: string | URL, options?: DownloadCallOptions): Promise<DownloadedFile> {
  return downloadFor(SHARED, url, options);
}

/**
 * The bytes `from` to `to`, inclusive, as a reader with its own size and position. Parts of one source
 * can be read at the same time, and closing a part never closes a source that the caller owns.
 *
 * @param source - With `publicOnly`, a string or `URL` must be http(s).
 * @param from - Negative counts from the end. Equal to the size gives an empty part, and beyond it is an `OutOfRangeError`.
 * @param to - Defaults to the last byte, and is cut to it. Below `from` it is a `RangeError`.
 * @param options - `maxSize` limits the part, not the source.
 *
 * @example
 * ```ts
 * import { part, type ResponseInfo } from 'chunked-io';
 *
 * await using tail = await part('archive.zip', -22); // the last 22 bytes
 * await using head = await part<ResponseInfo>('https://example.com/film.mp4', 0, 1023);
 * console.log(await tail.read(), head.size, head.data.contentType);
 * ```
 */
export function part<Data = unknown>(
  source: PartSource,
  from: number,
  to?: number,
  options?: PartOptions<Data>,
): Promise<ChunkedIO<Data>> {
  return partFor(SHARED, source, from, to, options);
}

/**
 * Sends a source in parts, several at a time, and resolves with every part sorted by number. If one
 * fails for good, the rest are stopped and it rejects with `UploadError`. An error of the source comes
 * through as it is. Starting, completing and aborting the upload are left to the provider's SDK.
 *
 * @param source - A rewindable reader is sent from offset 0 and stays open. An iterable or a
 * non-rewindable reader is sent from where it stands, and is closed when the call ends.
 * @param targets - One URL, for one PUT of the whole source. Or a list that covers the source from 0 with no gap or
 * overlap, unless it is `partial`. Or a function that names each part's URL.
 * @param options - See {@link UploadCallOptions}.
 *
 * @example
 * ```ts
 * import { uploadParts } from 'chunked-io';
 *
 * declare function presign(partNumber: number): Promise<string>;
 *
 * const parts = await uploadParts('backup.tar', ({ number }) => presign(number), { concurrency: 8 });
 * console.log(parts.map(({ number, etag }) => ({ PartNumber: number, ETag: etag })));
 * ```
 */
export function uploadParts(
  source: UploadSource,
  targets: UploadTargets,
  options?: UploadCallOptions,
): Promise<UploadedPart[]> {
  return uploadPartsFor(SHARED, source, targets, options);
}

const PER_FILE = [
  'destination',
  'checksum',
  'resume',
  'method',
  'body',
  'completed',
  'partial',
  'size',
  'data',
  'appendOnly',
];

/** A client's defaults: any option but those that belong to one file, which are a `TypeError`. */
export interface ClientOptions
  extends
    Omit<OpenOptions, 'method' | 'body' | 'checksum' | 'appendOnly'>,
    Pick<DownloadOptions, 'connections' | 'extension' | 'directory'>,
    Pick<UploadOptions, 'partSize' | 'maxParts' | 'concurrency' | 'onPart' | 'isStored'> {
  /**
   * The most sockets open at once, idle ones included, over all calls and origins. Calls wait in order, and an
   * unread reader that can resume gives its connection up to them. If no connection has been at work for
   * `connectTimeout`, a wait ends in `TimeoutError`. A `TypeError` with `dispatcher`.
   *
   * @example
   * ```ts
   * import { createClient } from 'chunked-io';
   *
   * declare const urls: string[];
   *
   * await using client = createClient({ maxConnections: 8, directory: 'downloads' });
   * await Promise.allSettled(urls.map((url) => client.download(url))); // eight at a time
   * ```
   */
  maxConnections?: number | undefined;
}

/** The four functions with shared defaults and connections of their own. */
export interface Client extends AsyncDisposable {
  /** As {@link open}. */
  open: typeof open;
  /** As {@link download}. */
  download: typeof download;
  /** As {@link part}. */
  part: typeof part;
  /** As {@link uploadParts}. */
  uploadParts(
    this: void,
    source: UploadSource,
    targets: UploadTargets,
    options?: UploadCallOptions,
  ): Promise<UploadedPart[]>;
  /**
   * Ends running calls and open readers with `ClosedError`, and resolves once their files and sockets are released
   * and every `onClose` has run. Called from an `onClose`, it waits only for the sockets. Safe to repeat.
   */
  close(): Promise<void>;
  /** The same as {@link Client.close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}

/**
 * Makes a client. A call's options win over the defaults, unless they are `undefined`. Headers merge
 * without regard to case, and the client's signal and the call's both apply.
 *
 * @example
 * ```ts
 * import { createClient } from 'chunked-io';
 *
 * await using client = createClient({ headers: { 'user-agent': 'my-service' }, maxSize: 100e6 });
 * await using file = await client.download('https://example.com/report.pdf');
 * console.log(file.path); // a tempfile, deleted at the end of the block
 * ```
 */
export function createClient(defaults: ClientOptions = {}): Client {
  for (const [name, value] of Object.entries(record('defaults', defaults))) {
    if (value !== undefined && PER_FILE.includes(name))
      throw new TypeError(`${name} belongs to one file, and can't be a default`);
  }
  const { signal, maxConnections, maxBytesPerSecond, ...shared } = defaults;
  const controller = new AbortController();
  const outstanding = new Outstanding();
  const owner: Owner = {
    pool: new Pool(bound('maxConnections', maxConnections, Infinity, 1)),
    rateLimit: RateLimit.of(checkedRate(maxBytesPerSecond)),
    signals: withSignal([controller.signal], signal),
    onReaderClosing: (released) => outstanding.add(released),
  };
  const { headers } = httpSettings(shared, owner);
  readerSettings(shared);

  async function call<Options extends HttpOptions, Result>(
    options: Options | undefined,
    start: (merged: Options) => Promise<Result>,
  ): Promise<Result> {
    const given = options === undefined ? {} : definedOnly(record('options', options));
    const merged = {
      ...shared,
      ...('destination' in given && { directory: undefined }),
      ...given,
      headers: { ...headers, ...headerRecord(options?.headers, options?.body) },
    };
    if (typeof merged.onClose === 'function') merged.onClose = outstanding.excusing(merged.onClose);
    const result = start(merged as Options);
    outstanding.add(result);
    return result;
  }

  async function close(): Promise<void> {
    controller.abort(new ClosedError('The client is closed'));
    owner.pool.close();
    await outstanding.settled();
    await socketsClosed();
  }

  return {
    open: (url, options) => call(options, (merged) => openFor(owner, url, merged)),
    download: (url, options) => call(options, (merged) => downloadFor(owner, url, merged)),
    part: (source, from, to, options) => call(options, (merged) => partFor(owner, source, from, to, merged)),
    uploadParts: (source, targets, options) =>
      call(options, (merged) => uploadPartsFor(owner, source, targets, merged)),
    close,
    [Symbol.asyncDispose]: close,
  };
}
