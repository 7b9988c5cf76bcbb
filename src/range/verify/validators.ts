// What tells one version of a remote file from another.
import { isCoded } from '../../http/exchange/content-coding.js';
import type { Reply } from '../../http/exchange/reply.js';
import {
  parseHttpDate,
  tokensOf,
  valueOf,
  valuesOf,
  type RawHeaders,
} from '../../http/headers/reply-headers.js';
import type { ResponseInfo } from '../../http/options.js';

/** A header whose value changes whenever a byte does. */
export interface Validator {
  readonly name: 'etag' | 'last-modified' | 'x-bz-file-id';
  readonly value: string;
  /** A weak `ETag` is never sent in `If-Range`, and nor is the date beside it (RFC 9110, 13.1.5). */
  readonly weak: boolean;
  /** The `Last-Modified` that must stay the same beside a weak `ETag`. */
  readonly date?: string;
}

/**
 * What lets replies be joined although their validators differ or are missing: the whole file will be checked
 * against a digest, or the caller says that bytes never change once they are written.
 */
export type Trust = 'digest' | 'append-only';

export interface Version {
  readonly size: number | undefined;
  /** Without one, or `trust`, two replies are never joined. */
  readonly validator: Validator | undefined;
  readonly trust?: Trust | undefined;
  readonly coding: string;
  readonly html?: boolean;
  /** The path of the URL that gave the size. */
  readonly path?: string;
}

export const codingOf = (headers: RawHeaders): string =>
  tokensOf(headers, 'content-encoding')
    .filter((coding) => coding !== 'identity')
    .join();

export const isHtml = (headers: RawHeaders): boolean =>
  /^text\/html\s*(;|$)/i.test(valuesOf(headers, 'content-type').at(-1) ?? '');

/** A file can change twice within the second that a date names, so only an older date is of use. */
function usableDate(headers: RawHeaders): string | undefined {
  const date = valueOf(headers, 'last-modified');
  return date && parseHttpDate(valueOf(headers, 'date')) - parseHttpDate(date) >= 1000 ? date : undefined;
}

export function validatorOf(headers: RawHeaders): Validator | undefined {
  if (headers['etag'] === undefined) {
    const value = usableDate(headers);
    if (value) return { name: 'last-modified', value, weak: false };
    // Backblaze's own URLs have neither, but every upload there gets a new id.
    const id = valueOf(headers, 'x-bz-file-id');
    return id ? { name: 'x-bz-file-id', value: id, weak: false } : undefined;
  }
  const value = valueOf(headers, 'etag');
  if (!value || /^(W\/)?""$/i.test(value)) return undefined;
  if (!/^W\//i.test(value)) return { name: 'etag', value, weak: false };
  // A server that compresses on the fly weakens its tag to say that the bytes may differ each time.
  if (isCoded(headers)) return undefined;
  const date = usableDate(headers);
  return date ? { name: 'etag', value, weak: true, date } : undefined;
}

/** The headers that every later reply must repeat. */
export function pinnedHeaders({ name, value, date }: Validator): [name: string, value: string][] {
  return date === undefined
    ? [[name, value]]
    : [
        [name, value],
        ['last-modified', date],
      ];
}

export function repeatsValidator(headers: RawHeaders, validator: Validator | undefined): boolean {
  return (
    validator !== undefined &&
    pinnedHeaders(validator).every(([name, value]) => valueOf(headers, name) === value)
  );
}

/** Whether a reply is of the version that a caller's own `If-Range` names. A 206 may leave its validator out. */
export function confirmsIfRange({ status, headers }: ResponseInfo, ifRange: string): boolean {
  const date = parseHttpDate(ifRange);
  const current = headers.get(Number.isNaN(date) ? 'etag' : 'last-modified');
  if (current === null) return status !== 200;
  const bare = (etag: string): string => etag.trim().replace(/^W\/|"/gi, '');
  return Number.isNaN(date) ? bare(current) === bare(ifRange) : parseHttpDate(current) === date;
}

/** Whether a second reply under this validator can be expected to hold the very same bytes. */
export function vouchesForBytes(validator: Validator | undefined, reply: Reply, decoding: boolean): boolean {
  if (validator?.name !== 'last-modified') return validator !== undefined;
  // A date says nothing of how the bytes were compressed this time. Only stored ones have a length.
  return !isCoded(reply.headers) || (!decoding && reply.length !== undefined);
}
