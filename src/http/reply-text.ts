import { ignore } from '../chunked-io/abort.js';
import type { Chunks } from '../chunked-io/sources/chunks.js';
import { ResponseError } from '../errors.js';
import { codingsOf, decoded } from './decode.js';
import type { Reply } from './exchange.js';

const MAX_TEXT = 64 * 1024;
/** An error's status is known already, so its body is not worth a long wait. */
const ERROR_BODY_TIME = 1000;

async function collect(reply: Reply, into: Buffer[]): Promise<void> {
  let body: Chunks = reply;
  try {
    body = decoded(reply, codingsOf(reply), reply);
    for (let length = 0, chunk; length < MAX_TEXT && (chunk = await body.next()); length += chunk.length)
      into.push(chunk);
  } catch (error) {
    // The text is only a courtesy, so a coding that can't be undone is no failure.
    if (!(error instanceof ResponseError)) throw error;
  } finally {
    await body.close();
  }
}

const textOf = (chunks: Buffer[]): string =>
  new TextDecoder().decode(Buffer.concat(chunks).subarray(0, MAX_TEXT), { stream: true });

/** The first 64 KiB of a reply's body. Closes the reply. */
export async function replyText(reply: Reply): Promise<string> {
  const chunks: Buffer[] = [];
  await collect(reply, chunks);
  return textOf(chunks);
}

/** The same for an error status: whatever comes soon, and never a failure. */
export async function errorText(reply: Reply): Promise<string> {
  const chunks: Buffer[] = [];
  const timer = setTimeout(() => reply.close(), ERROR_BODY_TIME);
  await collect(reply, chunks).catch(ignore);
  clearTimeout(timer);
  return textOf(chunks);
}
