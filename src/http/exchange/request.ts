// Builds a call's first request: its headers and its body.
import { isUint8Array } from 'node:util/types';
import { version } from '../../../package.json';
import { chunksOf, viewIfArrayBuffer } from '../../base/chunks/adapters.js';
import { closeQuietly, startingWith, type Chunks } from '../../base/chunks/chunks.js';
import { limited } from '../../base/chunks/size-limit.js';
import { bytesLeftOf } from '../../base/reader-symbol.js';
import type { RequestStatus } from '../../base/waiting/request-status.js';
import type { HeaderRecord } from '../headers/request-headers.js';
import type { HttpOptions } from '../options.js';
import type { HttpSettings } from '../settings.js';
import type { Target } from '../url.js';

export interface Body {
  /** Whether `open` may be called again, for a redirect or a retry. */
  readonly repeatable: boolean;
  /** The bytes, in chunks that don't change. A short string goes as it is, so that a mock can match it. */
  open(): string | AsyncIterable<Uint8Array>;
  /** Has a caller's stream make its first chunk, before the request has a connection. */
  prime?(): Promise<void>;
  /** Releases a caller's stream that may never have been read. */
  close?(): void;
}

/** One request, with all that goes out. */
export interface Request {
  readonly target: Target;
  readonly method: string;
  readonly headers: HeaderRecord;
  readonly body?: Body | undefined;
  /** The URLs whose redirects led here. */
  readonly earlier?: readonly Target[];
  /** Left out, the request is needed, and nobody follows its course. */
  readonly status?: RequestStatus | undefined;
  /** Where the range starts that it asks for. */
  readonly from?: number | undefined;
  /** Set for a comparison: the reply that is not read until this request is over. */
  readonly comparisonOf?: object | undefined;
  /** It must go on a new connection. */
  readonly fresh?: boolean | undefined;
}

/** A request that got no answer may yet have had its effect, so only a GET is ever sent again unasked. */
export function isRepeatable({ method, body }: Request): boolean {
  return method === 'GET' && (body?.repeatable ?? true);
}

const DEFAULT_HEADERS: HeaderRecord = {
  'user-agent': `chunked-io/${version}`,
  accept: '*/*',
  'accept-encoding': 'identity',
};

const MAX_PLAIN_STRING = 64 * 1024;

/** Our defaults, then the URL's credentials, then each of `layers`. */
export function headersFor(target: Target, ...layers: HeaderRecord[]): HeaderRecord {
  const { authorization } = target;
  return Object.assign(
    { ...DEFAULT_HEADERS, ...(authorization && { authorization }) },
    ...layers,
  ) as HeaderRecord;
}

async function* copiesOf(chunks: Chunks): AsyncGenerator<Buffer> {
  try {
    for (let chunk; (chunk = await chunks.next());) yield Buffer.from(chunk);
  } finally {
    await chunks.close();
  }
}

/** Also fills in the headers that describe the body. */
function bodyOf(source: HttpOptions['body'], headers: HeaderRecord): Body | undefined {
  if (source === undefined || source === null) {
    delete headers['content-length'];
    return undefined;
  }
  if (source instanceof URLSearchParams) {
    headers['content-type'] ??= 'application/x-www-form-urlencoded';
    return bodyOf(source.toString(), headers);
  }
  if (source instanceof Blob) {
    if (source.type) headers['content-type'] ??= source.type;
    headers['content-length'] = String(source.size);
    return { repeatable: true, open: () => copiesOf(chunksOf('body', source.stream())) };
  }
  if (typeof source === 'string' || isUint8Array(source)) {
    headers['content-length'] = String(Buffer.byteLength(source));
    const plain = typeof source === 'string' && source.length <= MAX_PLAIN_STRING;
    return { repeatable: true, open: () => (plain ? source : copiesOf(chunksOf('body', source))) };
  }
  // The global FormData would load all of fetch.
  if (Object.prototype.toString.call(source) === '[object FormData]')
    throw new TypeError(
      "body can't be FormData: make a new Response(form), and pass its body and its Content-Type",
    );
  const left = headers['transfer-encoding'] ? undefined : bytesLeftOf(source);
  delete headers['transfer-encoding'];
  if (left !== undefined) headers['content-length'] ??= String(left);
  const declared = headers['content-length'];
  if (declared !== undefined && !/^\d+$/.test(declared))
    throw new TypeError("headers['content-length'] must be a number");
  let chunks = limited(
    chunksOf('body', source),
    declared === undefined ? undefined : Number(declared),
    Infinity,
  );
  return {
    repeatable: false,
    open: () => copiesOf(chunks),
    async prime() {
      const first = await chunks.next();
      if (first) chunks = startingWith(first, chunks);
    },
    close: () => void closeQuietly(chunks),
  };
}

/** The request that starts `open()`, `download()` or `part()`. It owns `body` from here on. */
export function firstRequest(target: Target, settings: HttpSettings, body: HttpOptions['body']): Request {
  const headers = headersFor(target, settings.headers);
  return {
    target,
    method: settings.method ?? 'GET',
    body: bodyOf(viewIfArrayBuffer(body), headers),
    headers,
  };
}
