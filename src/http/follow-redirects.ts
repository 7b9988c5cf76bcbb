// Follows a request's redirects.
import type { AbortScope } from '../base/waiting/abort.js';
import { InvalidUrlError, TooManyRedirectsError } from '../base/errors.js';
import type { Call } from './call.js';
import { rememberPage } from './errors/error-page.js';
import { CookieJar } from './headers/cookies.js';
import { headersSentOn } from './headers/forwarded-headers.js';
import { valueOf, valuesOf } from './headers/reply-headers.js';
import { shortBody, textOf } from './exchange/short-body.js';
import type { Reply } from './exchange/reply.js';
import type { Request } from './exchange/request.js';
import { send } from './send/send.js';
import { badReply, statusError } from './errors/reply-error.js';
import { describe, resolveTarget, type Target } from './url.js';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);

/** A remembered request may be redirected again and again, so its trail is cut to this many URLs. */
const MAX_EARLIER = 20;

function destinationOf(reply: Reply): Target {
  const location = valueOf(reply.headers, 'location');
  if (!location) throw badReply(reply, `sent a ${reply.status} redirect without one Location to follow`);
  try {
    return resolveTarget(reply.request.target, location);
  } catch (cause) {
    if (!(cause instanceof InvalidUrlError)) throw cause;
    throw badReply(reply, `sent a redirect that can't be followed. ${cause.message}`, { cause });
  }
}

function redirected(request: Request, reply: Reply): Request {
  const target = destinationOf(reply);
  const { status } = reply;
  const becomesGet = status === 303 || (status <= 302 && request.method === 'POST');
  const body = becomesGet ? undefined : request.body;
  if (body && !body.repeatable) {
    throw badReply(
      reply,
      `sent a ${status} redirect, but a stream can't be sent twice: pass body as a Uint8Array or Blob`,
    );
  }
  const sameOrigin = target.origin === request.target.origin;
  const kept = Object.entries(headersSentOn(request, target)).filter(
    ([name]) => !name.startsWith('content-') || body || (sameOrigin && !becomesGet),
  );
  const earlier = [...(request.earlier ?? []).slice(-MAX_EARLIER), request.target];
  return {
    ...request,
    target,
    method: becomesGet ? 'GET' : request.method,
    headers: Object.fromEntries(kept),
    body,
    earlier,
  };
}

/** Sends a request and follows the redirects that `isRedirect` picks. Resolves with any other reply. */
export async function finalReply(
  first: Request,
  call: Call,
  scope: AbortScope,
  isRedirect: (reply: Reply) => boolean,
): Promise<Reply> {
  const cookies = new CookieJar();
  for (let request = first, hops = 0; ; hops++) {
    const cookie = cookies.header(request.target, request.headers['cookie']);
    const reply = await send(
      cookie ? { ...request, headers: { ...request.headers, cookie } } : request,
      call,
      scope,
      hops > 0 ? 'redirect' : 'new',
    );
    if (!isRedirect(reply)) return reply;
    reply.close();
    const limit = call.settings.maxRedirects;
    if (hops >= limit) {
      throw new TooManyRedirectsError(
        `${describe(first.target)} redirects more often than maxRedirects, ${limit}: pass a higher one, such as maxRedirects: ${Math.max(10, limit * 2)}`,
        { limit },
      );
    }
    cookies.store(request.target, valuesOf(reply.headers, 'set-cookie'));
    request = redirected(request, reply);
  }
}

/** The same for a download. Resolves with a 2xx reply; any other status rejects. */
export async function followRedirects(first: Request, call: Call, scope: AbortScope): Promise<Reply> {
  const reply = await finalReply(first, call, scope, ({ status }) => REDIRECTS.has(status));
  if (reply.status < 300) return reply;
  const body = await shortBody(reply);
  scope.throwIfAborted();
  throw rememberPage(statusError(reply, textOf(body)), reply, body);
}
