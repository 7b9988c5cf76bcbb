// What a reply says about its file, as callers get it in `io.data` and a download's result.
import { INSPECT, util } from '../../base/builtins.js';
import type { ResponseInfo } from '../options.js';
import type { ReplyHead } from '../errors/reply-error.js';
import { hrefOf } from '../url.js';
import { filenameOf } from './filename.js';
import { toHeaders, valuesOf, type RawHeaders } from './reply-headers.js';

/** A type with no parameters, as it is usually written. It needs no parser. */
const BARE_TYPE = /^[a-z]+\/[a-z\d.+-]+$/;

function mediaType(header: string | undefined): Partial<Pick<ResponseInfo, 'contentType' | 'charset'>> {
  if (!header) return {};
  if (BARE_TYPE.test(header)) return { contentType: header };
  try {
    const { essence, params } = new (util().MIMEType)(header);
    return { contentType: essence, charset: params.get('charset')?.toLowerCase() || undefined };
  } catch {
    return {};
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
  [INSPECT](): object {
    const shown = Object.keys(this).filter((name) => name !== 'url' && name !== 'headers');
    return Object.fromEntries(shown.map((name) => [name, this[name as keyof this]]));
  }
}

export function replyInfoOf({ status, headers, request: { target } }: ReplyHead): ReplyInfo {
  const { contentType, charset } = mediaType(valuesOf(headers, 'content-type').at(-1));
  const filename = filenameOf(valuesOf(headers, 'content-disposition')[0], target);
  return new ReplyInfo({ status, url: hrefOf(target), contentType, charset, filename }, headers);
}
