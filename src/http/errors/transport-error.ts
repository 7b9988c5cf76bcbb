// Translates the errors of undici and of sockets, and tells those that may pass from those that never will.
import { releaseFrames } from '../../base/error-frames.js';
import { ChunkedIOError, ConnectionError, TLSError, TimeoutError } from '../../base/errors.js';
import { SocketFailure, type HttpSocket } from '../socket/http-socket.js';
import type { TlsSettings } from '../dial/route.js';
import { pemAdvice } from '../dial/tls-options.js';
import { describe, type Target } from '../url.js';

/** A `ConnectionError` that another try would only repeat. */
export class LastingConnectionError extends ConnectionError {}

/** The reply's head can't be parsed. Another kind of request may still get one that can. */
export class MalformedReplyError extends LastingConnectionError {}

/** An unread reply has given its connection up to a request that was waiting for one. */
export class YieldedError extends ConnectionError {}

export function yielded(target: Target): YieldedError {
  return new YieldedError(
    `The unread reply of ${describe(target)} gave its connection up to a waiting request`,
  );
}

/** No connection came free under `maxConnections`, and none was at work. Another wait would end the same way. */
export class NoFreeConnectionError extends TimeoutError {}

/** How far a request had come when it failed. */
export type Phase = 'connecting' | 'awaiting head' | 'reading body';

const TLS_CODE =
  /^(ERR_TLS_|ERR_SSL_|UNABLE_TO_|EPROTO$|INVALID_(CA|PURPOSE)$|PATH_LENGTH|UND_ERR_PRX_TLS)|CERT|CRL/;
/** In TLS 1.3 a server's verdict on our certificate comes after our side of the handshake is done. */
const LATE_HANDSHAKE_CODE = /ALERT_(\w*CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE|ACCESS_DENIED)/;
const UNKNOWN_ROOT_CODE = /SELF_SIGNED|^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_UNTRUSTED/;
const ROOT_ADVICE =
  "The tls option sets what is trusted. For a company's own root, set tls.ca or NODE_EXTRA_CA_CERTS, or start Node with --use-system-ca";
const WASM_ADVICE =
  'Under a limit on virtual memory, such as ulimit -v, start Node with --disable-wasm-trap-handler';
const TIMEOUT_CODE = /^(ETIMEDOUT|UND_ERR_\w+_TIMEOUT)$/;

/** A mock's error quotes the request, with its headers, body and query. */
const withoutSecrets = (text: string = ''): string =>
  text.replace(/\b(headers|body) '.*/g, '$1 …').replace(/\?[^\s]+/g, '?…');

/**
 * A cause is printed with its error, so one that holds a secret is replaced by a cleaned copy. The original
 * may belong to the caller's dispatcher, and is left as it is. A parser's `data` is raw bytes of the reply.
 */
function cleaned(cause: Error): Error {
  const [message, stack] = [withoutSecrets(cause.message), withoutSecrets(cause.stack)];
  if (message === cause.message && stack === (cause.stack ?? '') && !('data' in cause)) return cause;
  const fields = Object.entries(cause).filter(([name]) => name !== 'data');
  const copy = Object.assign(new Error(), Object.fromEntries(fields), { name: cause.name });
  releaseFrames(copy);
  const hidden = { writable: true, configurable: true, enumerable: false };
  Object.defineProperties(copy, {
    message: { ...hidden, value: message },
    stack: { ...hidden, value: stack },
  });
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(cause) as object) as Error;
}

/** What the socket saw of a reply's start, where the socket is ours. */
type Witness = Pick<HttpSocket, 'replyStart' | 'requests'>;

const NEEDS_HTTP2 =
  'speaks only HTTP/2, and our own connections speak HTTP/1.1: pass dispatcher, an undici Agent with allowH2';

const BANNER_ADVICE =
  'In an ESM bundle, undici needs a require(). Give esbuild this: ' +
  `--banner:js="import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);"`;

/** The error for a head that undici has refused, if that is what happened. */
function refusedHead(
  cause: Error,
  code: string,
  target: Target,
  socket: Witness | undefined,
): Error | undefined {
  const { isHttp2, fault: seen } = socket?.replyStart ?? {};
  let fault: string;
  if (isHttp2) fault = NEEDS_HTTP2;
  else if (code === 'UND_ERR_HEADERS_OVERFLOW')
    fault = 'sent headers that are too large: see --max-http-header-size';
  else if (cause.name === 'HTTPParserError')
    fault = `sent a reply that is not valid HTTP: ${seen ?? cause.message}`;
  // undici says this of any fault that comes after a Content-Length.
  else if (code === 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH')
    fault = `sent a reply that is not valid HTTP: ${seen ?? 'Content-Length, or a header after it, is malformed'}`;
  else return undefined;
  // On a connection that was used before, these may be leftovers of the last reply.
  const Fault =
    socket && socket.requests > 1 && !socket.replyStart?.startsAsHttp ? ConnectionError : MalformedReplyError;
  return new Fault(`${describe(target)} ${fault}`, { cause });
}

export function transportError(
  error: Error,
  target: Target,
  phase: Phase,
  socket?: Witness,
  tls: TlsSettings = {},
): Error {
  const original = error instanceof SocketFailure ? error.cause : error;
  if (original instanceof ChunkedIOError) return original;
  releaseFrames(original);
  const cause = cleaned(original);
  const code = String((cause as NodeJS.ErrnoException).code ?? '');
  const reason = cause.message.trim() || code || cause.name;
  if (code.endsWith('NO_APPLICATION_PROTOCOL'))
    return new TLSError(`${target.origin} ${NEEDS_HTTP2}`, { cause });
  if (phase === 'connecting' ? TLS_CODE.test(code) : LATE_HANDSHAKE_CODE.test(code)) {
    const advice =
      pemAdvice(tls) ??
      (UNKNOWN_ROOT_CODE.test(code) && !tls.ca ? ROOT_ADVICE : 'The tls option sets what is trusted');
    return new TLSError(`TLS with ${target.origin} failed: ${reason}. ${advice}`, { cause });
  }
  if (code === 'ERR_ACCESS_DENIED')
    return new LastingConnectionError(
      `Node's permission model denied the connection for ${describe(target)}: ${reason}`,
      { cause },
    );
  if (reason.startsWith('Dynamic require of'))
    return new LastingConnectionError(`${reason}. ${BANNER_ADVICE}`, { cause });
  if (/WebAssembly.*(out of memory|allocate)/i.test(reason))
    return new LastingConnectionError(`undici's parser can't start: ${reason}. ${WASM_ADVICE}`, { cause });
  const refusal = phase === 'awaiting head' && refusedHead(cause, code, target, socket);
  if (refusal) return refusal;
  const Fault = TIMEOUT_CODE.test(code) ? TimeoutError : ConnectionError;
  return new Fault(`The connection for ${describe(target)} failed: ${reason}`, { cause });
}
