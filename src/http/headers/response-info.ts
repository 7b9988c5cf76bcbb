// What a reply says about its file, as callers get it in `io.data` and a download's result.
import { inspect, MIMEType } from 'node:util';
import type { ResponseInfo } from '../options.js';
import type { ReplyHead } from '../errors/reply-error.js';
import { hrefOf } from '../url.js';
import { filenameOf } from './filename.js';
import { toHeaders, valuesOf, type RawHeaders } from './reply-headers.js';

function mediaType(header: string | undefined): MIMEType | undefined {
  try {
    return header ? new MIMEType(header) : undefined;
  } catch {
    return undefined;
  }
}

export class ReplyInfo implements ResponseInfo {
  /** The first use of `Headers` loads Node's whole fetch, so they are made on demand, yet copied by a spread. */
  static readonly #lazyHeaders: PropertyDescriptor = {
    enumerable: true,
    get(this: ReplyInfo): Headers {
      return (this.#headers ??= toHeaders(this.#raw));
    },
  };

  declare readonly headers: Headers;
  readonly status: number;
  readonly url: string;
  readonly contentType: string | undefined;
  readonly charset: string | undefined;
  readonly filename: string | undefined;
  readonly #raw: RawHeaders;
  #headers: Headers | undefined;

  /** Another `ReplyInfo` brings its own headers. */
  constructor(facts: Omit<ResponseInfo, 'headers'>, raw: RawHeaders = (facts as ReplyInfo).#raw) {
    this.status = facts.status;
    this.url = facts.url;
    this.contentType = facts.contentType;
    this.charset = facts.charset;
    this.filename = facts.filename;
    this.#raw = raw;
    Object.defineProperty(this, 'headers', ReplyInfo.#lazyHeaders);
  }

  /** The fields that are safe to log. */
  [inspect.custom](): object {
    const shown = Object.keys(this).filter((name) => name !== 'url' && name !== 'headers');
    return Object.fromEntries(shown.map((name) => [name, this[name as keyof this]]));
  }
}

export function replyInfoOf({ status, headers, request: { target } }: ReplyHead): ReplyInfo {
  const type = mediaType(valuesOf(headers, 'content-type').at(-1));
  const charset = type?.params.get('charset')?.toLowerCase() || undefined;
  const filename = filenameOf(valuesOf(headers, 'content-disposition')[0], target);
  return new ReplyInfo(
    { status, url: hrefOf(target), contentType: type?.essence, charset, filename },
    headers,
  );
}
