// Reads the short body of an error or an upload's reply.
import { TextDecoder } from 'node:util';
import type { Chunks } from '../../base/chunks/chunks.js';
import { ResponseError } from '../../base/errors.js';
import { clearInterval, setInterval } from '../../base/waiting/timers.js';
import { codingsOf, decoded } from './content-coding.js';
import type { Reply } from './reply.js';

export const MAX_TEXT = 64 * 1024;
/** The status is known already, so the text is not worth a long wait, and least of all an error's. */
const ERROR_PATIENCE = 1000;
const SUCCESS_PATIENCE = 5000;

export interface ShortBody {
  readonly bytes: Buffer;
  /** Those are all of the body. */
  readonly complete: boolean;
}

export const textOf = ({ bytes }: ShortBody): string => new TextDecoder().decode(bytes, { stream: true });

/** Up to 64 KiB of a reply's body, as far as it comes soon. Closes the reply. Only a 2xx that breaks off rejects. */
export async function shortBody(reply: Reply): Promise<ShortBody> {
  const succeeded = reply.status < 300;
  const chunks: Buffer[] = [];
  let body: Chunks = reply;
  let gaveUp = false;
  let complete = false;
  const giveUp = (): void => {
    // A server may agree first, and go on reading the request.
    gaveUp = !succeeded || !reply.cutOffRequest;
    if (gaveUp) reply.close();
  };
  const timer = setInterval(giveUp, succeeded ? SUCCESS_PATIENCE : ERROR_PATIENCE);
  reply.hurry();
  try {
    body = decoded(reply, codingsOf(reply), reply);
    let length = 0;
    for (let chunk; length <= MAX_TEXT && (chunk = await body.next()); length += chunk.length)
      chunks.push(chunk);
    complete = length <= MAX_TEXT;
  } catch (error) {
    // A coding that can't be undone spoils only the text.
    if (succeeded && !gaveUp && !(error instanceof ResponseError)) throw error;
  } finally {
    clearInterval(timer);
    await body.close();
  }
  return { bytes: Buffer.concat(chunks).subarray(0, MAX_TEXT), complete };
}
