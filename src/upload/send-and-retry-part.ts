// Sends one part, and tries it again until it is stored or out of tries.
import { untilAborted, type AbortScope } from '../base/waiting/abort.js';
import { optional } from '../base/arguments.js';
import { releaseFrames } from '../base/error-frames.js';
import { ConnectionError, type UploadedPart } from '../base/errors.js';
import { RequestStatus } from '../base/waiting/request-status.js';
import type { Call } from '../http/call.js';
import type { Reply } from '../http/exchange/reply.js';
import { finalReply } from '../http/follow-redirects.js';
import { valueOf, valuesOf } from '../http/headers/reply-headers.js';
import type { HeaderRecord } from '../http/headers/request-headers.js';
import { shortBody, textOf } from '../http/exchange/short-body.js';
import { headersFor, type Body, type Request } from '../http/exchange/request.js';
import { statusError } from '../http/errors/reply-error.js';
import { describe, type Target } from '../http/url.js';
import type { Recovery, Ruling } from '../recovery/recovery.js';
import { Tries } from '../recovery/tries.js';
import { extrasOf, type Destination, type OverwriteWarning } from './plan/destination.js';
import type { UploadSettings } from './options.js';
import type { PartBytes } from './part-bytes.js';
import { digestOf } from './part-digest.js';
import { refusalOf } from './part-failure.js';
import type { PlannedPart } from './plan/planned-part.js';
import type { SendWindow } from './send-window.js';

/** What sending a part needs of its upload. */
export interface Sending {
  readonly call: Call;
  readonly window: SendWindow;
  /** Unset where parts go one at a time, or by another method, as they do to a URL that appends. */
  readonly overwriteWarning: OverwriteWarning | undefined;
  readonly options: Pick<UploadSettings, 'checksum' | 'isStored'>;
  readonly scope: AbortScope;
  readonly recovery: Recovery;
  /** Counts bytes that have gone out for the first time. */
  count(bytes: number): void;
  /** Stops the upload with an error that is not the part's fault, such as the source's. */
  stop(error: unknown): void;
}

/** A store that has sent its 200 early can report a failure only in the body. */
const ERROR_DOCUMENT = /^\s*(<\?xml[^>]*>\s*)?<Error[\s>]/;

/** Progress is told in steps of this size, even where a part lies in one buffer. */
const PROGRESS_STEP = 2 ** 20;

function bodyOf(bytes: PartBytes, skip: number, sending: Sending, reached: (offset: number) => void): Body {
  return {
    repeatable: true,
    async *open() {
      let offset = skip;
      try {
        for await (const chunk of bytes.chunks(skip)) {
          for (let at = 0; at < chunk.length; at += PROGRESS_STEP) {
            const step = chunk.subarray(at, at + PROGRESS_STEP);
            yield step;
            reached((offset += step.length));
          }
        }
      } catch (error) {
        sending.stop(error);
        throw error;
      }
    },
  };
}

/** Any other redirect may turn a PUT into a GET, whose 200 would pass for a stored part. Google's 308 has no `Location`. */
const isRedirect = ({ status, headers }: Reply): boolean =>
  (status === 307 || status === 308) && headers['location'] !== undefined;

/** Runs the caller's code or reads the source, whose failure is no fault of the part's. */
async function orStop<T>(work: () => T | Promise<T>, sending: Sending): Promise<T> {
  try {
    return await untilAborted(work(), sending.scope);
  } catch (error) {
    sending.stop(error);
    throw error;
  }
}

/** One try. It is `stored`, or else `refusal` says why not. */
type Outcome = { stored: UploadedPart } | { refusal: Error; byIsStored: boolean };

/** Why a reply does not store its part by the usual rule, if it does not. */
function usualRefusal(reply: Reply, text: string): Error | undefined {
  if (reply.status >= 300 || ERROR_DOCUMENT.test(text)) return refusalOf(reply, text);
  if (!reply.cutOffRequest) return undefined;
  return new ConnectionError(
    `${describe(reply.request.target)} answered ${reply.status} before it had been sent the whole part`,
  );
}

async function put(
  part: UploadedPart,
  attempt: number,
  request: Request,
  sending: Sending,
): Promise<Outcome> {
  const { call, scope, options } = sending;
  const reply = await finalReply(request, call, scope, isRedirect);
  const body = textOf(await shortBody(reply));
  scope.throwIfAborted();
  const plain = Object.keys(reply.headers).map(
    (name) => [name, valuesOf(reply.headers, name).join(', ')] as const,
  );
  const response = { status: reply.status, headers: Object.fromEntries(plain), body };
  const asked = { ...part, checksum: part.checksum, attempt };
  const verdict = await orStop(
    async () => optional('the result of isStored()', await options.isStored?.(response, asked), 'boolean'),
    sending,
  );
  if (verdict === false)
    return { refusal: statusError(reply, body, ', and isStored said no'), byIsStored: true };
  const refusal = verdict ? undefined : usualRefusal(reply, body);
  if (refusal) return { refusal, byIsStored: false };
  const etag = valueOf(reply.headers, 'etag');
  return { stored: { ...part, ...(etag !== undefined && { etag }), response } };
}

async function headersOf(
  part: UploadedPart,
  bytes: PartBytes,
  { target, headers, skip }: Destination,
  sending: Sending,
): Promise<HeaderRecord> {
  const own: HeaderRecord = { 'content-length': String(part.size - skip) };
  if (sending.options.checksum === 'md5')
    own['content-md5'] =
      skip === 0
        ? (part.checksum as string)
        : await orStop(() => digestOf(bytes, 'md5', sending.scope, skip), sending);
  return headersFor(target, sending.call.settings.headers, headers, own);
}

/** Sends one part until it is stored, with a fresh URL and a fresh body for every try. */
export async function sendPart(
  part: UploadedPart,
  bytes: PartBytes,
  planned: PlannedPart['destination'],
  sending: Sending,
): Promise<UploadedPart> {
  const { call, scope, window } = sending;
  const tries = new Tries(call.settings);
  const status = new RequestStatus('needed');
  let furthest = 0;
  let lastTarget: Target | undefined;
  let step: 'target' | 'request' | 'isStored' = 'target';
  const reached = (offset: number): void => {
    const gained = offset - furthest;
    furthest = Math.max(furthest, offset);
    if (gained > 0) sending.count(gained);
  };

  async function locate(attempt: number): Promise<Destination> {
    if (!('ask' in planned)) return planned;
    const { ask } = planned;
    step = 'target';
    const given = await untilAborted(ask({ ...part, checksum: part.checksum, attempt }), scope);
    step = 'request';
    return planned.check(given, part);
  }

  async function sendOnce(attempt: number): Promise<UploadedPart> {
    step = 'request';
    const destination = await locate(attempt);
    const { target, skip } = destination;
    lastTarget = target;
    call.events.about(target);
    // A listed `skip` was checked against the plan, and the source's last part may have proved shorter.
    extrasOf({ skip }, 'the last target', part.size);
    tries.reached(skip);
    reached(skip);
    if (skip > 0 && skip === part.size) return part;
    sending.overwriteWarning?.check(part.number, destination);
    const request = {
      target,
      method: call.settings.method ?? 'PUT',
      headers: await headersOf(part, bytes, destination, sending),
      body: bodyOf(bytes, skip, sending, reached),
      status,
      // A kept connection may be dead, which the last try can't afford to find out.
      fresh: tries.left.retries === 'none',
    };
    const outcome = await put(part, attempt, request, sending);
    if ('refusal' in outcome) {
      if (outcome.byIsStored) step = 'isStored';
      throw outcome.refusal;
    }
    reached(part.size);
    return outcome.stored;
  }

  for (let attempt = 1; ; attempt++) {
    let ruling: Ruling;
    status.joinLine();
    await window.gate.enter(scope);
    status.leaveLine('served');
    try {
      const stored = await sendOnce(attempt);
      window.noteStored(part.number);
      return stored;
    } catch (error) {
      // onRetry may keep what the target function threw.
      releaseFrames(error);
      scope.throwIfAborted();
      tries.excuse(status.takeTimeInLine());
      ruling = sending.recovery.rule(error, { role: 'upload', step, signsAfresh: 'ask' in planned }, tries);
      if (ruling.slowDown) window.narrow(part.number);
    } finally {
      window.gate.leave();
    }
    await ruling.follow(scope, lastTarget);
  }
}
