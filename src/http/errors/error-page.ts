// Remembers the page that came with an error status, so that it is known again when a server sends it as a range.
import type { ResponseError } from '../../base/errors.js';
import { isCoded } from '../exchange/content-coding.js';
import { valueOf, type RawHeaders } from '../headers/reply-headers.js';
import type { ShortBody } from '../exchange/short-body.js';
import type { Reply } from '../exchange/reply.js';

export interface ErrorPage {
  /** Its whole length, if that is known. */
  readonly length: number | undefined;
  readonly validator: string | undefined;
  /** Its first bytes as latin1. An error may be kept for long, and a string holds on to no larger buffer. */
  readonly start: string;
}

const pages = new WeakMap<object, ErrorPage>();

/** Any validator will do here, however weak, since the length must agree too. */
export function pageValidator(headers: RawHeaders): string | undefined {
  return valueOf(headers, 'etag')?.replace(/^W\//i, '') ?? valueOf(headers, 'last-modified');
}

export function rememberPage(error: ResponseError, reply: Reply, body: ShortBody): ResponseError {
  const stated = isCoded(reply.headers) ? undefined : reply.length;
  pages.set(error, {
    length: body.complete ? body.bytes.length : stated,
    validator: pageValidator(reply.headers),
    start: body.bytes.toString('latin1'),
  });
  return error;
}

/** Gives `undefined` for anything but an error status. */
export const pageOf = (error: unknown): ErrorPage | undefined => pages.get(error as object);
