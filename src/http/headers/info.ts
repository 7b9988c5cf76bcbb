import { inspect, MIMEType } from 'node:util';
import type { Reply } from '../exchange.js';
import type { ResponseInfo } from '../options.js';
import { hrefOf } from '../url.js';
import { filenameOf } from './filename.js';
import { toHeaders, valuesOf } from './reply.js';

function mediaType(header: string | undefined): MIMEType | undefined {
  try {
    return header ? new MIMEType(header) : undefined;
  } catch {
    return undefined;
  }
}

/** The fields that are safe to log. */
export function showable({ status, contentType, charset, filename }: ResponseInfo): object {
  return { status, contentType, charset, filename };
}

export function infoOf({ status, headers: raw, request: { target } }: Reply): ResponseInfo {
  const type = mediaType(valuesOf(raw, 'content-type').at(-1));
  let headers: Headers | undefined;
  const info: ResponseInfo = {
    status,
    // The first use of Headers loads Node's whole fetch, which most callers never need.
    get headers() {
      return (headers ??= toHeaders(raw));
    },
    url: hrefOf(target),
    contentType: type?.essence,
    charset: type?.params.get('charset')?.toLowerCase() || undefined,
    filename: filenameOf(valuesOf(raw, 'content-disposition')[0], target),
  };
  return Object.defineProperty(info, inspect.custom, { value: () => showable(info) });
}
