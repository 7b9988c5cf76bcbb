import { inspect, MIMEType } from 'node:util';
import type { ReplyHead } from '../faults.js';
import type { ResponseInfo } from '../options.js';
import { hrefOf } from '../url.js';
import { filenameOf } from './filename.js';
import { toHeaders, valuesOf, type RawHeaders } from './reply.js';

function mediaType(header: string | undefined): MIMEType | undefined {
  try {
    return header ? new MIMEType(header) : undefined;
  } catch {
    return undefined;
  }
}

export class Info implements ResponseInfo {
  /** The first use of `Headers` loads Node's whole fetch, so they are made on demand, yet copied by a spread. */
  static readonly #lazyHeaders: PropertyDescriptor = {
    enumerable: true,
    get(this: Info): Headers {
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

  static of({ status, headers, request: { target } }: ReplyHead): Info {
    const type = mediaType(valuesOf(headers, 'content-type').at(-1));
    const charset = type?.params.get('charset')?.toLowerCase() || undefined;
    const filename = filenameOf(valuesOf(headers, 'content-disposition')[0], target);
    return new Info({ status, url: hrefOf(target), contentType: type?.essence, charset, filename }, headers);
  }

  /** Another `Info` brings its own headers. */
  protected constructor(facts: Omit<ResponseInfo, 'headers'>, raw: RawHeaders = (facts as Info).#raw) {
    this.status = facts.status;
    this.url = facts.url;
    this.contentType = facts.contentType;
    this.charset = facts.charset;
    this.filename = facts.filename;
    this.#raw = raw;
    Object.defineProperty(this, 'headers', Info.#lazyHeaders);
  }

  /** The fields that are safe to log. */
  [inspect.custom](): object {
    const shown = Object.keys(this).filter((name) => name !== 'url' && name !== 'headers');
    return Object.fromEntries(shown.map((name) => [name, this[name as keyof this]]));
  }
}
