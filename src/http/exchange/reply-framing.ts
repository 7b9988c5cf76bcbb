// What a reply's head says about where its body ends.
import { tokensOf, valueOf } from '../headers/reply-headers.js';
import { badReply, type ReplyHead } from '../errors/reply-error.js';

/** The body's length, if the head states it. Throws if the body can't be read at all. */
export function statedLength(reply: ReplyHead): number | undefined {
  const { status, headers } = reply;
  const stated = valueOf(headers, 'content-length') ?? '';
  const length = status === 204 || status === 304 ? 0 : /^\d+$/.test(stated) ? Number(stated) : undefined;
  if (!Number.isSafeInteger(length ?? 0)) throw badReply(reply, 'states an impossible Content-Length');
  if (tokensOf(headers, 'transfer-encoding').some((coding) => coding !== 'chunked' && coding !== 'identity'))
    throw badReply(reply, 'uses a Transfer-Encoding that was not offered to it');
  return length;
}
