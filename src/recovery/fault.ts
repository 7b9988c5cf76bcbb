// Classifies an error for the recovery policy. This is the one place that says which statuses may pass.
import {
  ChecksumError,
  ConnectionError,
  ResponseError,
  SourceChangedError,
  TLSError,
  TimeoutError,
  TooManyRedirectsError,
} from '../base/errors.js';
import type { KnownReason } from '../http/event-types.js';
import { parseHttpDate } from '../http/headers/reply-headers.js';
import { isReadTimeout, s3CodeOf } from '../http/errors/reply-error.js';
import {
  LastingConnectionError,
  MalformedReplyError,
  NoFreeConnectionError,
  YieldedError,
} from '../http/errors/transport-error.js';
import { SpoiledBytesError, TerseRangeError, UnusableRangeError, evidenceOf } from './range-errors.js';

/** 520 to 524 are Cloudflare's ways to say that the origin is out of reach. */
const TRANSIENT_STATUSES = new Set([408, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524]);
/** S3 and Azure report an upload that stalled, or was damaged on its way, as a 400. */
const TRANSIENT_CODES =
  /^(RequestTimeout|BadDigest|IncompleteBody|XAmzContentSHA256Mismatch|Md5Mismatch|Crc64Mismatch)$/;
/** How S3 and Google say, with status 400, that a signature's credentials have run out. */
const EXPIRED_CODES = /^(ExpiredToken|TokenRefreshRequired|RequestExpired)$/;
/** A server that asks for a longer wait than this is as good as down. */
const MAX_RETRY_AFTER = 60_000;

/** Each kind of fault, with the reason that events give for it unless the policy knows a better one. */
const KINDS = {
  /** The connection failed in a way that may pass. */
  'broken connection': 'connection-failed',
  /** It failed in a way that won't, such as a bad certificate. */
  unreachable: 'connection-failed',
  /** An unread reply gave its connection up to a request that was waiting. */
  yielded: 'connection-needed',
  /** All of `maxConnections` are held by replies that nobody reads. */
  'no free connection': 'connection-needed',
  'malformed head': 'connection-failed',
  /** An error status that may pass. */
  busy: 'error-status',
  'not found': 'error-status',
  'not modified': 'error-status',
  /** Any other error status. */
  refused: 'error-status',
  /** No error status, and no file either: a 202, a bad redirect or a bad coding. */
  'bad reply': 'error-status',
  'redirect loop': 'redirect-failed',
  'unusable range': 'range-unusable',
  'terse range': 'range-unusable',
  'spoiled bytes': 'range-unusable',
  /** Only the validator differs, so this may be another server's copy of the same file. */
  'other validator': 'other-validator',
  'other version': 'source-changed',
  /** The file's bytes differ from those that we hold. */
  'other bytes': 'source-changed',
  'wrong digest': 'checksum-mismatch',
  /** Not the server's or the network's doing, but a callback's, a limit's or the disk's. It is never retried. */
  local: 'target-failed',
} as const satisfies Record<string, KnownReason>;

export type FaultKind = keyof typeof KINDS;

export interface Fault {
  readonly kind: FaultKind;
  readonly reason: KnownReason;
  /** Set if the fault is a reply. */
  readonly status?: number;
  /** The milliseconds that its `Retry-After`, or else a 429's `RateLimit`, asks for. */
  readonly wait?: number | undefined;
  /** It says that the credentials are wrong, or have run out. */
  readonly unauthorized?: boolean;
  /** The server was reached, and then kept silent for `readTimeout`. */
  readonly silent?: boolean;
  /** The code in its body, if that is an error document such as S3's. */
  readonly code?: string | undefined;
}

/** The milliseconds that `Retry-After` asks for. A date counts from the server's own clock. */
export function retryAfter(headers: Headers): number | undefined {
  const value = headers.get('retry-after') ?? '';
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  const wait = parseHttpDate(value) - (parseHttpDate(headers.get('date')) || Date.now());
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

/**
 * The milliseconds until a `RateLimit` header's spent quotas are renewed, as in `"api";r=0;t=4`. It only tells of a
 * quota, and does not forbid a retry, so a wait that is too long is left out.
 */
function quotaRenewal(headers: Headers): number | undefined {
  const quotas = (headers.get('ratelimit') ?? '').replace(/"(\\.|[^"\\])*"/g, '').split(',');
  const spent = quotas.filter((quota) => /;\s*r=0+\s*(;|$)/.test(quota));
  const wait =
    1000 * Math.max(0, ...spent.map((quota) => Number(/;\s*t=(\d+)\s*(;|$)/.exec(quota)?.[1] ?? 0)));
  return wait > 0 && wait <= MAX_RETRY_AFTER ? wait : undefined;
}

function kindOfReply(error: ResponseError, code: string): FaultKind {
  const { status } = error;
  if (error instanceof TerseRangeError) return 'terse range';
  if (error instanceof UnusableRangeError) return 'unusable range';
  if (error instanceof SpoiledBytesError) return 'spoiled bytes';
  if (TRANSIENT_STATUSES.has(status) || (status === 400 && TRANSIENT_CODES.test(code))) return 'busy';
  if (status === 404) return 'not found';
  if (status === 304) return 'not modified';
  return status >= 400 ? 'refused' : 'bad reply';
}

const CHANGES = { validator: 'other validator', head: 'other version', bytes: 'other bytes' } as const;

function kindOf(error: unknown): FaultKind {
  if (error instanceof NoFreeConnectionError) return 'no free connection';
  if (error instanceof YieldedError) return 'yielded';
  if (error instanceof MalformedReplyError) return 'malformed head';
  if (error instanceof TLSError || error instanceof LastingConnectionError) return 'unreachable';
  if (error instanceof ConnectionError) return 'broken connection';
  if (error instanceof SourceChangedError) return CHANGES[evidenceOf(error)];
  if (error instanceof TooManyRedirectsError) return 'redirect loop';
  return error instanceof ChecksumError ? 'wrong digest' : 'local';
}

export const LOCAL_FAULT: Fault = { kind: 'local', reason: KINDS.local };

export function classify(error: unknown): Fault {
  if (!(error instanceof ResponseError)) {
    const kind = kindOf(error);
    return {
      kind,
      reason: error instanceof TimeoutError ? 'timeout' : KINDS[kind],
      silent: isReadTimeout(error),
    };
  }
  const { status } = error;
  // A range that was refused has the refusal as its cause.
  const code = s3CodeOf((error.cause instanceof ResponseError ? error.cause : error).body);
  const kind = kindOfReply(error, code ?? '');
  const unauthorized = status === 401 || status === 403 || EXPIRED_CODES.test(code ?? '');
  const wait = retryAfter(error.headers) ?? (status === 429 ? quotaRenewal(error.headers) : undefined);
  return { kind, reason: KINDS[kind], status, wait, unauthorized, code };
}

/** Whether the same request may well succeed a moment later. */
export const isTransient = ({ kind }: Fault): boolean => kind === 'broken connection' || kind === 'busy';

/** Whether it ends a reader's fetching for good. After any other fault, the next read asks again. */
export const isFinal = (fault: Fault): boolean =>
  isChange(fault) ||
  fault.kind === 'spoiled bytes' ||
  fault.kind === 'wrong digest' ||
  fault.kind === 'local';

/** Whether the server has asked to be left alone for longer than we wait. */
export const asksTooLong = ({ wait = 0 }: Fault): boolean => wait > MAX_RETRY_AFTER;

export const isUnusable = ({ kind }: Fault): boolean => kind === 'unusable range' || kind === 'terse range';

/** Whether the `Range` may be what was wrong, as it is when a firewall answers only ranges with 403. */
export const blamesRange = (fault: Fault): boolean => isUnusable(fault) || fault.kind === 'refused';

export const isChange = ({ kind }: Fault): boolean => Object.values<FaultKind>(CHANGES).includes(kind);

/** A status from 400 to 499 that is about the URL, and not about the range. */
export const isClientError = (fault: Fault): boolean =>
  !isUnusable(fault) && Math.floor((fault.status ?? 0) / 100) === 4;
