// Says why a part failed, in words that hold no secret.
import { ChunkedIOError, type ResponseError } from '../base/errors.js';
import type { HeaderRecord } from '../http/headers/request-headers.js';
import type { Reply } from '../http/exchange/reply.js';
import { s3CodeOf, statusError } from '../http/errors/reply-error.js';

/** The digests of no bytes in base64, as a query holds them: CRC32 and CRC32C, CRC64, SHA-1, SHA-256. */
const CHECKSUM_OF_NOTHING =
  /[?&]x-amz-checksum-\w+=(A{6}|A{11}|2jmj7l5rSw0yVb(\/|%2F)vlWAYkK(\/|%2F)YBwk|47DEQpj8HBSa(\+|%2B)[^&]*)(=|%3D)*(&|$)/i;
/** S3 answers `BadDigest`, MinIO `XAmzContentChecksumMismatch`, and others name the checksum in their text. */
const ABOUT_A_CHECKSUM = /digest|checksum|crc32/i;

/** The error for a reply that refuses a part, with advice where the AWS SDK's default checksum is the cause. */
export function refusalOf(reply: Reply, text: string): ResponseError {
  const { target, headers } = reply.request;
  const signedForNothing = headers['content-length'] !== '0' && CHECKSUM_OF_NOTHING.test(target.path);
  if (!signedForNothing || !ABOUT_A_CHECKSUM.test(text)) return statusError(reply, text);
  const code = s3CodeOf(text);
  const advice =
    ': the URL is signed with the checksum of an empty body, as the AWS SDK does by default. ' +
    "Give its S3Client requestChecksumCalculation: 'WHEN_REQUIRED'";
  return statusError(reply, text, code ? ` (${code})${advice}` : advice);
}

/** A longer message is cut. The error's `cause` has all of it. */
const MAX_QUOTE = 300;
/** A shorter header value, such as `1` or `gzip`, is no secret, and would match ordinary words. */
const MIN_SECRET = 6;

/** Cuts any query, `name=value` or `user:password@` out of a run of text with no spaces. */
function withoutUrlSecrets(word: string): string {
  const valueAt = word.search(/([?#=]|%3[DF])./i);
  const loginEnd = word.lastIndexOf('@');
  const front = valueAt < 0 ? word : `${word.slice(0, valueAt + 1)}…`;
  if (loginEnd < 0 || !/:|\/\//.test(word.slice(0, loginEnd))) return front;
  const scheme = /^[^:/@]*:\/\//.exec(front)?.[0] ?? '';
  // An `@` after a `?` may end a password or stand in a query, so neither side of it is safe.
  return valueAt >= 0 && valueAt < loginEnd ? `${scheme}…` : scheme + front.slice(loginEnd + 1);
}

function withoutSecrets(text: string, headers: HeaderRecord): string {
  const values = Object.values(headers).filter((value) => value.length >= MIN_SECRET);
  return values
    .reduce((rest, value) => rest.replaceAll(value, '…'), text)
    .replace(/\b(Bearer|Basic|authorization:|cookie:) .*/gi, '$1 …')
    .replace(/\S+/g, withoutUrlSecrets)
    .replace(/\s+/g, ' ');
}

function messageOf(thrown: unknown): string | undefined {
  if (typeof thrown === 'string') return thrown;
  const { message, code, name } = Object(thrown) as Record<string, unknown>;
  return [message, code, name].find((text): text is string => typeof text === 'string' && text !== '');
}

/** What an `UploadError` says of its cause. An error of the caller's target function may quote a signed URL. */
export function reasonOf(error: unknown, headers: HeaderRecord): string {
  if (error instanceof ChunkedIOError) return error.message;
  // `fetch` says only "fetch failed", and leaves the rest to its own cause.
  const messages = [messageOf(error), messageOf((error as Error | null | undefined)?.cause)];
  const safe = messages.flatMap((text) => (text ? [withoutSecrets(text, headers)] : [])).join(': ');
  if (safe === '') return 'its target function threw something that has no message';
  return safe.length > MAX_QUOTE ? `${safe.slice(0, MAX_QUOTE)}…` : safe;
}
