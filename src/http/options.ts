// The public HTTP options and the public facts about a reply.
import type { ByteSource } from '../base/chunks/source-types.js';
import type { TransferEvent } from './event-types.js';

/** Request headers. Names match without regard to case, and an `undefined` value counts as not given. */
export type HeaderValues = Record<string, string | number | readonly string[] | undefined> | Headers;

/** What {@link HttpOptions.onProgress} is told. */
export interface Progress {
  /** Bytes so far, after decoding. It falls back only when a download starts over. */
  transferred: number;
  /** All the bytes, or `undefined` where that is not known in advance. */
  total: number | undefined;
}

/** What {@link HttpOptions.onRetry} is told. */
export interface RetryEvent {
  /** Why the try failed. */
  error: Error;
  /** Which try that was, counting from 1. */
  attempt: number;
  /** Milliseconds until the next one. */
  delay: number;
}

/** What {@link HttpOptions.reauthorize} is told. */
export interface ReauthorizeRequest {
  /** The URL that the call was given. */
  url: string;
  /** The status of the refusal. */
  status: number;
  /** Aborts when the call is over, or its reader is closed. */
  signal: AbortSignal;
}

/** What {@link HttpOptions.reauthorize} gives. It holds for the rest of the call. */
export interface NewCredentials {
  /** Another URL of the same file. On another origin it gets the old headers only as a redirect would. */
  url?: string | URL | undefined;
  /** Merged with the headers so far. */
  headers?: HeaderValues | undefined;
}

/** TLS settings, as `node:tls` takes them. */
export interface TLSOptions {
  /** PEM certificates to trust in place of the built-in ones. */
  ca?: string | Uint8Array | readonly (string | Uint8Array)[] | undefined;
  /** A client certificate chain, in PEM. */
  cert?: string | Uint8Array | undefined;
  /** That certificate's private key, in PEM. */
  key?: string | Uint8Array | undefined;
  /** `false` accepts any certificate, and so gives up what TLS is for. */
  rejectUnauthorized?: boolean | undefined;
}

/** An undici 7 or 8 dispatcher, such as an `Agent` or a `MockAgent`. */
export interface Dispatcher {
  /** undici's own `dispatch`, whose argument types differ between its major versions. */
  dispatch(options: never, handler: never): unknown;
}

/** The options that `open()`, `download()`, `part()` and `uploadParts()` share. */
export interface HttpOptions {
  /** Added to the defaults: `User-Agent`, an `Accept` for any type, and `Accept-Encoding: identity`. */
  headers?: HeaderValues | undefined;
  /** Default `GET`, and `PUT` for uploads. A download by another method is never retried or ranged. */
  method?: string | undefined;
  /** The request body. A stream or iterable is sent once, so it can't follow a 307 or 308. A reader of known size gets a `Content-Length`. */
  body?: ByteSource | Blob | URLSearchParams | undefined;
  /** How many redirects to follow. Default 2. */
  maxRedirects?: number | undefined;
  /** `TooLargeError` on a declared length above this, else on the first byte past it. Counts decoded bytes. */
  maxSize?: number | undefined;
  /**
   * Bounds the bodies sent and received together, before inflating, over all of the call's connections. A client's
   * is shared fairly by its calls, and applies beside a call's own. Time held back counts toward no timeout.
   *
   * @example
   * ```ts
   * import { createClient } from 'chunked-io';
   *
   * await using client = createClient({ maxBytesPerSecond: 50e6 }); // for all its calls together
   * await client.download('https://example.com/disk.iso', { directory: '.', maxBytesPerSecond: 5e6 });
   * ```
   */
  maxBytesPerSecond?: number | undefined;
  /**
   * Milliseconds to get a connection, with DNS, proxy and TLS. Default 30 000, or with `dispatcher` that
   * one's own limit; 0 or `Infinity` for no limit.
   */
  connectTimeout?: number | undefined;
  /** Milliseconds that the server may keep us waiting at a stretch. Default 30 000; 0 or `Infinity` for no limit. */
  readTimeout?: number | undefined;
  /**
   * Further tries after the first, for each range or part. Default 3. Connection errors, timeouts, 408,
   * 429, 500, 502 to 504, 520 to 524 and S3's transient 400s are retried. A resumable transfer that gets
   * further starts counting again. Left unset, one that is under way also waits out an outage of 30 s.
   */
  retries?: number | undefined;
  /**
   * Milliseconds. Once a transfer is under way and can resume, every failure that is retried at all, error
   * statuses included, is tried again until this long has passed with no progress, and at least `retries` times.
   *
   * @example
   * ```ts
   * import { download } from 'chunked-io';
   *
   * // Outlasts five minutes of 503s in mid-transfer.
   * await download('https://example.com/disk.iso', { destination: 'disk.iso', retryFor: 5 * 60_000 });
   * ```
   */
  retryFor?: number | undefined;
  /**
   * Told of each request, reply, retry, fallback and restart. What it throws becomes a process warning.
   *
   * @example
   * ```ts
   * import { download } from 'chunked-io';
   *
   * await download('https://example.com/disk.iso', {
   *   destination: 'disk.iso',
   *   onEvent(event) {
   *     if (event.type === 'restart') console.warn(`Lost ${event.bytes} bytes: ${event.reason}`);
   *   },
   * });
   * ```
   */
  onEvent?: ((event: TransferEvent) => unknown) | undefined;
  /**
   * Called when a GET is refused with 401, 403 or a 400 `ExpiredToken`, after which the request is made again.
   * It is not called again until a request has succeeded. With `undefined`, the refusal stands. Uploads ignore it.
   *
   * @example
   * ```ts
   * import { download, open } from 'chunked-io';
   *
   * declare function freshToken(): Promise<string>;
   * declare function presign(): Promise<string>;
   *
   * await using io = await open('https://example.com/rows.csv', {
   *   headers: { authorization: await freshToken() },
   *   reauthorize: async () => ({ headers: { authorization: await freshToken() } }),
   * });
   * await download(await presign(), { directory: '.', reauthorize: async () => ({ url: await presign() }) });
   * ```
   */
  reauthorize?:
    | ((
        request: ReauthorizeRequest,
      ) => NewCredentials | undefined | void | Promise<NewCredentials | undefined | void>)
    | undefined;
  /** Called before each wait for a retry. If it throws, the call fails with that error. */
  onRetry?: ((event: RetryEvent) => void) | undefined;
  /** Called first before any byte, and last with every byte. If it throws, the call fails with that error. */
  onProgress?: ((progress: Progress) => void) | undefined;
  /**
   * Whether to undo `Content-Encoding`. Left unset it is undone, unless the file's name or type says
   * that it is itself such an archive.
   */
  decompress?: boolean | undefined;
  /**
   * An http or https proxy's URL, with credentials if needed, or `'env'` for `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`.
   * The default is the proxy that `http.get` would use, as under `NODE_USE_ENV_PROXY=1`, unless `dispatcher` or `publicOnly` is set.
   */
  proxy?: string | URL | undefined;
  /** Certificates to trust or present. */
  tls?: TLSOptions | undefined;
  /**
   * Refuses, with `BlockedAddressError`, to connect to any address that is not public, on every hop and
   * retry. A `TypeError` with `proxy` or `dispatcher`.
   */
  publicOnly?:
    | boolean
    | {
        /** CIDR ranges or addresses that may be reached although they are not public. */
        allow?: readonly string[] | undefined;
      }
    | undefined;
  /** Sends requests through the caller's dispatcher, which is never closed. A `TypeError` with `proxy` or `tls`. */
  dispatcher?: Dispatcher | undefined;
  /** Acts at once in every phase, and the call rejects with its reason. Any number of calls may share one. */
  signal?: AbortSignal | undefined;
}

/** What the server said about a file. `url` and `headers` may hold secrets, so `inspect` leaves them out. */
export interface ResponseInfo {
  /** The status of the reply that began the transfer: 206 where that was asked for as a range. */
  readonly status: number;
  /** That reply's headers. */
  readonly headers: Headers;
  /** The final URL after redirects, without credentials. */
  readonly url: string;
  /** The media type alone, in lower case. */
  readonly contentType: string | undefined;
  /** The `charset` parameter, in lower case. */
  readonly charset: string | undefined;
  /**
   * From `Content-Disposition`, else the final URL's path. Always a bare name of at most 255 bytes, with
   * no separator, drive prefix or control character, on Windows with no colon, and never `.` or `..`.
   */
  readonly filename: string | undefined;
}
