// What a request and the head of its first reply settle about a file.
import type { CompressionFormat } from '../../base/inflate/inflate.js';
import type { FetchCall } from '../../http/call.js';
import { codingsOf, isCoded } from '../../http/exchange/content-coding.js';
import type { Reply } from '../../http/exchange/reply.js';
import { namesOf } from '../../http/headers/filename.js';
import { tokensOf } from '../../http/headers/reply-headers.js';
import { replyInfoOf, type ReplyInfo } from '../../http/headers/response-info.js';
import { isRepeatable, type Request } from '../../http/exchange/request.js';
import { pathnameOf } from '../../http/url.js';
import {
  codingOf,
  isHtml,
  validatorOf,
  vouchesForBytes,
  type Trust,
  type Version,
} from '../verify/validators.js';

/** What the caller has said about the file. */
export interface Expectations {
  /** The name that it is saved under, which may say that it is an archive. */
  readonly name?: string | undefined;
  readonly trust?: Trust | undefined;
}

export interface FileTraits {
  readonly info: ReplyInfo;
  /** The content codings to undo. */
  readonly codings: readonly CompressionFormat[];
  readonly version: Omit<Version, 'size'>;
  readonly resumable: boolean;
}

/** With a `Range` of the caller's own, the reply is the content, and its offsets are not ours to use. */
export function isRangeable(request: Request): boolean {
  return isRepeatable(request) && request.headers['range'] === undefined;
}

/** A server may compress the whole file and not a short range, or each range on its own. */
export function offersCompression({ headers }: Request): boolean {
  return tokensOf(headers, 'accept-encoding').some((coding) => !coding.startsWith('identity'));
}

export function traitsOf(reply: Reply, { request, settings }: FetchCall, expected: Expectations): FileTraits {
  const { decompress } = settings;
  const { headers } = reply;
  const info = replyInfoOf(reply);
  const coded = isCoded(headers);
  const codings =
    decompress === false || !coded
      ? []
      : codingsOf(
          reply,
          decompress ? undefined : { type: info.contentType, names: namesOf(reply, expected.name) },
        );
  const validator = validatorOf(headers);
  // The bytes of a reply that is compressed on the fly may differ each time, whatever the file does.
  const trust = coded && (codings.length > 0 || reply.length === undefined) ? undefined : expected.trust;
  const version = {
    validator,
    trust,
    coding: codingOf(headers),
    html: isHtml(headers),
    path: pathnameOf(reply.request.target),
  };
  const provable = trust !== undefined || vouchesForBytes(validator, reply, codings.length > 0);
  return { info, codings, version, resumable: isRangeable(request) && provable };
}
