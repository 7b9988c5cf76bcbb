// Tells a file from an error page that was sent as a range. Express's `res.status(404).sendFile(page)` honours
// `Range` whatever the status, and then answers 206.
import type { AbortScope } from '../../base/waiting/abort.js';
import { countWait, deadlineOf } from '../../base/waiting/deadline.js';
import { TimeoutError } from '../../base/errors.js';
import { RequestStatus } from '../../base/waiting/request-status.js';
import type { FetchCall } from '../../http/call.js';
import { pageOf, pageValidator } from '../../http/errors/error-page.js';
import { followRedirects } from '../../http/follow-redirects.js';
import { MAX_TEXT } from '../../http/exchange/short-body.js';
import { describe } from '../../http/url.js';
import type { RemoteFile } from '../remote/remote-file.js';

/**
 * Runs a request that is made on a guess, and stops it at the deadline. Each hop of a redirect has a deadline of its
 * own, and time in line for a connection does not count.
 */
export async function withinDeadline<T>(
  call: FetchCall,
  ask: (scope: AbortScope, status: RequestStatus) => Promise<T>,
): Promise<T> {
  const deadline = deadlineOf(call.settings);
  const status = new RequestStatus('needed');
  const scope = call.scope.child();
  let waited = 0;
  let { askedAt } = status;
  const stopCounting = countWait((elapsed) => {
    if (status.askedAt !== askedAt) [waited, askedAt] = [0, status.askedAt];
    if (!status.queued && (waited += elapsed) >= deadline)
      scope.abort(new TimeoutError(`${describe(call.request.target)} gave no answer in ${deadline} ms`));
  });
  try {
    return await ask(scope, status);
  } finally {
    stopCounting();
  }
}

/** Whether the first reply is a range of the page that came with `error`: the same length, and the same validator or bytes. */
export async function isPageOf(error: unknown, remote: RemoteFile): Promise<boolean> {
  const page = pageOf(error);
  const { from, total } = remote.firstSpan;
  if (!page || (page.length !== undefined && total !== undefined && page.length !== total)) return false;
  if (page.validator !== undefined && page.validator === pageValidator(remote.firstReply.headers))
    return true;
  const expected = page.start.slice(from);
  const actual = (await remote.peekFirstReply(expected.length)).toString('latin1', 0, expected.length);
  return actual !== '' && expected.startsWith(actual);
}

function mayBeErrorPage({ info, version, firstSpan: { total = Infinity } }: RemoteFile): boolean {
  return info.status === 206 && version.html === true && total <= MAX_TEXT;
}

/**
 * Checks a first range that is a short HTML page, by one plain request. Resolves with the error of that request if
 * it carries the same page. Any other failure shows nothing, since the URL may have been good for one request only.
 */
export async function refusalBehind(
  remote: RemoteFile,
  call: FetchCall,
): Promise<{ error: unknown } | undefined> {
  if (!mayBeErrorPage(remote)) return undefined;
  // This frees the connection and the server's worker for the check.
  await remote.peekFirstReply(MAX_TEXT + 1);
  try {
    await withinDeadline(call, async (scope, status) =>
      (await followRedirects({ ...call.credentials.request, status }, call, scope)).close(),
    );
    return undefined;
  } catch (error) {
    call.scope.throwIfAborted();
    return (await isPageOf(error, remote)) ? { error } : undefined;
  }
}
