// Reads the short body of an error or an upload's reply.
import { util } from '../../base/builtins.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import { clock } from '../../base/clock.js';
import { ResponseError } from '../../base/errors.js';
import { codingsOf, decoded } from './content-coding.js';
import type { Reply } from './reply.js';

export const MAX_TEXT = 64 * 1024;
/** The status is known already, so the text is not worth a long wait, and least of all an error's. */
const ERROR_PATIENCE = 1000;
const SUCCESS_PATIENCE = 5000;
/** Blanks, an XML prolog and an unfinished first tag say nothing yet. While more comes, they are read on for this long. */
const UNDECIDED = /^(<\?xml[^>]{0,200}>)?(<[^>]{0,200})?$/;
const MAX_BLANK_TIME = 60_000;

export interface ShortBody {
  readonly bytes: Buffer;
  /** Those are all of the body. */
  readonly complete: boolean;
}

export const textOf = ({ bytes }: ShortBody): string =>
  new (util().TextDecoder)().decode(bytes, { stream: true });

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
    else stopWaiting = clock.after(SUCCESS_PATIENCE, giveUp);
  };
  let stopWaiting = clock.after(succeeded ? SUCCESS_PATIENCE : ERROR_PATIENCE, giveUp);
  const start = clock.now();
  /** The body so far, without its blanks. Unset once that has said anything. */
  let undecided = succeeded ? '' : undefined;
  /** A store that is still at work keeps its reply alive with blanks, and may yet report an error. */
  const noteChunk = (chunk: Buffer): void => {
    if (undecided === undefined || clock.now() - start > MAX_BLANK_TIME) return;
    stopWaiting();
    stopWaiting = clock.after(SUCCESS_PATIENCE, giveUp);
    undecided += chunk.toString('latin1').replace(/[\s\xef\xbb\xbf]/g, '');
    if (!UNDECIDED.test(undecided)) undecided = undefined;
  };
  reply.hurry();
  try {
    body = decoded(reply, codingsOf(reply), reply);
    let length = 0;
    for (let chunk; length <= MAX_TEXT && (chunk = await body.next()); length += chunk.length) {
      chunks.push(chunk);
      noteChunk(chunk);
    }
    complete = length <= MAX_TEXT;
  } catch (error) {
    // A coding that can't be undone spoils only the text.
    if (succeeded && !gaveUp && !(error instanceof ResponseError)) throw error;
  } finally {
    stopWaiting();
    await body.close();
  }
  return { bytes: Buffer.concat(chunks).subarray(0, MAX_TEXT), complete };
}
