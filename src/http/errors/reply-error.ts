// Turns statuses, unusable replies and socket failures into the library's errors.
import {
  ClientError,
  NotFoundError,
  NotModifiedError,
  ResponseError,
  ServerError,
  TimeoutError,
} from '../../base/errors.js';
import { toHeaders, windowsProxyScheme, type RawHeaders } from '../headers/reply-headers.js';
import { describe, hrefOf, type Target } from '../url.js';

/** A reply, as far as an error needs it. */
export interface ReplyHead {
  readonly status: number;
  readonly headers: RawHeaders;
  readonly request: { readonly target: Target };
}

type ResponseFacts = ConstructorParameters<typeof ResponseError>[1];

function factsOf({ status, headers, request }: ReplyHead, body: string): ResponseFacts {
  return { status, url: hrefOf(request.target), headers: toHeaders(headers), body };
}

/** A reply that can't be used although its status is no error. `fault` continues "The URL …". */
export function badReply(
  reply: ReplyHead,
  fault: string,
  options?: ErrorOptions,
  Fault: typeof ResponseError = ResponseError,
): ResponseError {
  return new Fault(`${describe(reply.request.target)} ${fault}`, {
    ...factsOf(reply, ''),
    ...options,
  });
}

function classFor(status: number): typeof ResponseError {
  if (status === 304) return NotModifiedError;
  if (status === 404) return NotFoundError;
  if (status >= 500) return ServerError;
  return status >= 400 ? ClientError : ResponseError;
}

const STATUS_HINTS: Record<number, string> = {
  308: ' and no Location: if that means that a part is stored, say so with isStored',
  407: ': the proxy needs credentials in the proxy option',
  505: ': if it needs HTTP/2, pass dispatcher, an undici Agent with allowH2',
};

/** The code in the XML error document of S3, or of a store like it. */
export function s3CodeOf(body: string): string | undefined {
  return /<Error>\s*<Code>([A-Za-z\d]{1,40})<\/Code>/.exec(body)?.[1];
}

/** The server's own words stay out of the message, since they may echo a secret. S3's error code is safe. */
export function statusError(reply: ReplyHead, body: string, remark: string = ''): ResponseError {
  const { status, request } = reply;
  const code = s3CodeOf(body);
  const scheme = status === 407 && windowsProxyScheme(reply.headers);
  const hint = scheme
    ? `: the proxy wants ${scheme} authentication, which is not supported: only Basic is`
    : (STATUS_HINTS[status] ?? (code ? ` (${code})` : ''));
  return new (classFor(status))(
    `${describe(request.target)} answered with status ${status}${remark || hint}`,
    factsOf(reply, body),
  );
}

export function tunnelRefused(proxy: Target, status: number, headers: RawHeaders): ResponseError {
  return statusError({ status, headers, request: { target: proxy } }, '');
}

const readTimeouts = new WeakSet<object>();

export const isReadTimeout = (error: unknown): boolean => readTimeouts.has(error as object);

export function timedOut(
  target: Target,
  option: 'connectTimeout' | 'readTimeout',
  limit: number,
): TimeoutError {
  const fault =
    option === 'connectTimeout' ? 'could not be reached within' : 'kept us waiting for longer than';
  const error = new TimeoutError(`${describe(target)} ${fault} ${option}, ${limit} ms`);
  if (option === 'readTimeout') readTimeouts.add(error);
  return error;
}
