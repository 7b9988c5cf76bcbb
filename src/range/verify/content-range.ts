// Reads and writes the `Range` and `Content-Range` headers.
import { ResponseError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';

/** The stretch of a file that a reply's body holds. */
export interface Span {
  readonly from: number;
  /** The offset after its last byte, if the reply says. */
  readonly end: number | undefined;
  /** The whole file's length, if the reply says. */
  readonly total: number | undefined;
}

/** The longest range that is asked of a server that takes only closed ones. CloudFront refuses any above 50 GB. */
export const MAX_CLOSED_RANGE = 2 ** 30;

/** Reads `bytes 2-5/6`, where the total may be `*`. Anything inconsistent gives `undefined`. */
export function parseContentRange(header: string | undefined): Span | undefined {
  const match = /^bytes[ =](\d{1,16})-(\d{1,16})\/(\d{1,16}|\*)$/i.exec(header ?? '');
  if (!match) return undefined;
  const from = Number(match[1]);
  const end = Number(match[2]) + 1;
  const total = match[3] === '*' ? undefined : Number(match[3]);
  return from < end && end <= (total ?? end) && Number.isSafeInteger(total ?? end)
    ? { from, end, total }
    : undefined;
}

/** A negative `from` counts from the end, and `end` may be `Infinity`. */
export function rangeHeader({ from, end }: Extent): string {
  return from < 0 ? `bytes=${from}` : `bytes=${from}-${end === Infinity ? '' : end - 1}`;
}

export function isUnsatisfiable(error: unknown): error is ResponseError {
  return error instanceof ResponseError && error.status === 416;
}

/** The length that a 416 reports, if it does. */
export function unsatisfiedTotal(header: string | null | undefined): number | undefined {
  const digits = /^bytes \*\/(\d{1,15})$/i.exec(header ?? '')?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The file's length, if `error` is a 416 that gives it. Compressed bytes don't count. */
export function sizeInRefusal(error: unknown): number | undefined {
  if (!isUnsatisfiable(error) || error.headers.has('content-encoding')) return undefined;
  return unsatisfiedTotal(error.headers.get('content-range'));
}
