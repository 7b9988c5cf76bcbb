// The library's error classes, and the record of an uploaded part that one of them carries.

const LINEAGE = Symbol.for('chunked-io.error-lineage');

type ErrorClass = { prototype: ChunkedIOError };
const lineageOf = (value: unknown): readonly string[] =>
  (value as { [LINEAGE]?: readonly string[] } | null | undefined)?.[LINEAGE] ?? [];

/** Names a class by a literal, which survives minifiers, and records its ancestors for `instanceof`. */
function register({ prototype }: ErrorClass, name: string): void {
  Object.defineProperties(prototype, {
    name: { value: name, writable: true, configurable: true },
    [LINEAGE]: { value: [name, ...lineageOf(prototype)] },
  });
}

/**
 * The base of every error of this library. File-system errors stay Node's own, bad arguments are a
 * `TypeError` or `RangeError`, and an error of the caller's source or callback comes through unwrapped.
 *
 * `instanceof` holds across the ESM and the CJS build.
 */
export class ChunkedIOError extends Error {
  /** A stable identifier of the class, such as `ERR_TOO_LARGE`. */
  readonly code: string = 'ERR_CHUNKED_IO';

  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    // Until a stack is read, it keeps the objects of all its frames alive, and with them their buffers.
    void this.stack;
    void (options?.cause as Error | null | undefined)?.stack;
  }

  /** @internal */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // A caller's subclass has no lineage of its own, and gets the usual test.
    if (!Object.hasOwn(this.prototype, LINEAGE)) return super[Symbol.hasInstance](value);
    return lineageOf(value).includes(this.prototype.name);
  }
}

/** The reader, slice, file or client was closed before the call, or during it. */
export class ClosedError extends ChunkedIOError {
  override readonly code: string = 'ERR_CLOSED';
}

/** `readExactly` or `readPartial` met the end. Nothing was consumed. */
export class EOFError extends ChunkedIOError {
  override readonly code: string = 'ERR_EOF';
}

/** The call has to go back, and the reader keeps no cache, or too little: see `maxCacheSize`. */
export class NotRewindableError extends ChunkedIOError {
  override readonly code: string = 'ERR_NOT_REWINDABLE';
}

/**
 * The bytes are not text in the reader's encoding. Nothing was consumed: set `encoding` and read on.
 * From `decompressed()`, the compressed data is cut short or corrupt.
 */
export class DecodeError extends ChunkedIOError {
  override readonly code: string = 'ERR_DECODE';
  /** Where the bad bytes start, counted from the reader's first byte. */
  readonly offset: number;
  /** The encoding, or the compression format, that was tried. */
  readonly encoding: string;

  constructor(message: string, facts: { offset: number; encoding: string } & ErrorOptions) {
    super(message, facts);
    this.offset = facts.offset;
    this.encoding = facts.encoding;
  }
}

/** A source ended before the length declared for it, or ran past it. */
export class SizeMismatchError extends ChunkedIOError {
  override readonly code: string = 'ERR_SIZE_MISMATCH';
  /** The declared length in bytes. */
  readonly expected: number;
  /** The bytes seen. A source that ran past may hold more still. */
  readonly actual: number;

  constructor(message: string, facts: { expected: number; actual: number } & ErrorOptions) {
    super(message, facts);
    this.expected = facts.expected;
    this.actual = facts.actual;
  }
}

/** A part starts beyond the end of its source. */
export class OutOfRangeError extends ChunkedIOError {
  override readonly code: string = 'ERR_OUT_OF_SOURCE_RANGE';
  /** The offset asked for. */
  readonly from: number;
  /** The source's length in bytes. */
  readonly size: number;

  constructor(message: string, facts: { from: number; size: number } & ErrorOptions) {
    super(message, facts);
    this.from = facts.from;
    this.size = facts.size;
  }
}

/** `maxSize`, `maxLineLength` or `maxParts` was passed. The message says which. */
export class TooLargeError extends ChunkedIOError {
  override readonly code: string = 'ERR_TOO_LARGE';
  /** The most bytes allowed. */
  readonly limit: number;
  /** The declared length, or else the bytes seen when the limit was passed. */
  readonly size: number;

  constructor(message: string, facts: { limit: number; size: number } & ErrorOptions) {
    super(message, facts);
    this.limit = facts.limit;
    this.size = facts.size;
  }
}

/** A file changed while it was being read, or a server stopped vouching that it had not. */
export class SourceChangedError extends ChunkedIOError {
  override readonly code: string = 'ERR_SOURCE_CHANGED';
}

/** A digest is not the expected one. A download has kept no file, and a reader has not reached its end. */
export class ChecksumError extends ChunkedIOError {
  override readonly code: string = 'ERR_CHECKSUM';
  /** The expected digest, in lower-case hex. */
  readonly expected: string;
  /** The digest of the bytes received, in lower-case hex. */
  readonly actual: string;

  constructor(message: string, facts: { expected: string; actual: string } & ErrorOptions) {
    super(message, facts);
    this.expected = facts.expected;
    this.actual = facts.actual;
  }
}

/** A part that a server has stored. It is plain JSON: save it, and pass it back in `completed`. */
export interface UploadedPart {
  /** Counts from 1. */
  number: number;
  /** The offset of the part's first byte. */
  from: number;
  /** The offset of its last byte, which is -1 for the one part of an empty source. */
  to: number;
  /** Its length in bytes. */
  size: number;
  /** The reply's `ETag` as it came, quotes included. */
  etag?: string;
  /** Its digest in base64, where the `checksum` option asked for one. */
  checksum?: string;
  /** The server's reply. */
  response?: {
    /** The HTTP status. */
    status: number;
    /** By lower-case name, with repeats joined by commas. */
    headers: Record<string, string>;
    /** Up to 64 KiB, as UTF-8 text. */
    body: string;
  };
}

/** A part failed for good, and the others were stopped. `cause` is the part's last error. */
export class UploadError extends ChunkedIOError {
  override readonly code: string = 'ERR_UPLOAD';
  /** The number of the part that failed. */
  readonly part: number;
  readonly #completed: UploadedPart[];

  constructor(message: string, facts: { part: number; completed: UploadedPart[] } & ErrorOptions) {
    super(message, facts);
    this.part = facts.part;
    this.#completed = facts.completed;
  }

  /** The parts that are stored, sorted by number. It holds replies, so logging the error leaves it out. */
  get completed(): UploadedPart[] {
    return this.#completed;
  }
}

/** The URL is not a usable http or https URL. The message says what is wrong without repeating it. */
export class InvalidUrlError extends ChunkedIOError {
  override readonly code: string = 'ERR_INVALID_HTTP_URL';
}

/** `publicOnly` refused an address. Nothing was sent to it. */
export class BlockedAddressError extends ChunkedIOError {
  override readonly code: string = 'ERR_BLOCKED_ADDRESS';
  /** The IP address that was refused. */
  readonly address: string;

  constructor(message: string, facts: { address: string } & ErrorOptions) {
    super(message, facts);
    this.address = facts.address;
  }
}

/** The server redirected more often than `maxRedirects` allows. */
export class TooManyRedirectsError extends ChunkedIOError {
  override readonly code: string = 'ERR_TOO_MANY_REDIRECTS';
  /** The value of `maxRedirects`. */
  readonly limit: number;

  constructor(message: string, facts: { limit: number } & ErrorOptions) {
    super(message, facts);
    this.limit = facts.limit;
  }
}

/**
 * The server's reply can't be used: an error status, or a bad redirect, range or content coding.
 * `url`, `headers` and `body` may hold secrets, so `inspect` and `JSON.stringify` leave them out.
 */
export class ResponseError extends ChunkedIOError {
  override readonly code: string = 'ERR_RESPONSE';
  /** The HTTP status. */
  readonly status: number;
  readonly #url: string;
  readonly #headers: Headers;
  readonly #body: string;

  constructor(
    message: string,
    facts: { status: number; url: string; headers: Headers; body: string } & ErrorOptions,
  ) {
    super(message, facts);
    this.status = facts.status;
    this.#url = facts.url;
    this.#headers = facts.headers;
    this.#body = facts.body;
  }

  /** The URL that answered, with its query and without credentials. */
  get url(): string {
    return this.#url;
  }

  /** The reply's headers. */
  get headers(): Headers {
    return this.#headers;
  }

  /** Up to 64 KiB of the body of an error status, as UTF-8 text. */
  get body(): string {
    return this.#body;
  }
}

/** Status 304: the caller's conditional header matched. */
export class NotModifiedError extends ResponseError {
  override readonly code: string = 'ERR_NOT_MODIFIED';
}

/** A status from 500 up. */
export class ServerError extends ResponseError {
  override readonly code: string = 'ERR_SERVER';
}

/** A status from 400 to 499. */
export class ClientError extends ResponseError {
  override readonly code: string = 'ERR_CLIENT';
}

/** Status 404. */
export class NotFoundError extends ClientError {
  override readonly code: string = 'ERR_NOT_FOUND';
}

/** The connection could not be made, or it broke. A body that ends short is one too. */
export class ConnectionError extends ChunkedIOError {
  override readonly code: string = 'ERR_CONNECTION';
}

/** `connectTimeout` or `readTimeout` ran out. The message says which. */
export class TimeoutError extends ConnectionError {
  override readonly code: string = 'ERR_TIMEOUT';
}

/** The TLS handshake failed, most often over a certificate. It is not retried. */
export class TLSError extends ConnectionError {
  override readonly code: string = 'ERR_TLS';
}

// Parents stand before their children.
const family: Record<string, ErrorClass> = {
  ChunkedIOError,
  ClosedError,
  EOFError,
  NotRewindableError,
  DecodeError,
  SizeMismatchError,
  OutOfRangeError,
  TooLargeError,
  SourceChangedError,
  ChecksumError,
  UploadError,
  InvalidUrlError,
  BlockedAddressError,
  TooManyRedirectsError,
  ResponseError,
  NotModifiedError,
  ServerError,
  ClientError,
  NotFoundError,
  ConnectionError,
  TimeoutError,
  TLSError,
};
for (const [name, errorClass] of Object.entries(family)) register(errorClass, name);
