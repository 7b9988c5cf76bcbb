import type { Scope } from '../chunked-io/abort.js';
import type { Chunks } from '../chunked-io/sources/chunks.js';
import { ClientError } from '../errors.js';
import type { Call } from './call.js';
import { codingsOf, decoded, type Coding } from './decode.js';
import type { Reply } from './exchange.js';
import { badReply } from './faults.js';
import { follow } from './follow.js';
import { Info } from './headers/info.js';
import { tokensOf } from './headers/reply.js';
import {
  changed,
  checkRange,
  spanOf,
  unsatisfiedTotal,
  versionOf,
  wholeSpan,
  type Span,
  type Version,
} from './range-check.js';
import type { Request } from './request.js';
import { Retry, isPassing } from './retry.js';
import { Transfer, type Leg, type Rejoinable } from './transfer.js';
import { hrefOf } from './url.js';

/** Only a GET can be repeated without effect. */
export function isRepeatable({ method, body }: Request): boolean {
  return method === 'GET' && (body?.repeatable ?? true);
}

/** With a `Range` of the caller's own, the reply is the content, and its offsets are not ours to use. */
const isRangeable = (request: Request): boolean =>
  isRepeatable(request) && request.headers['range'] === undefined;

export const isUnsatisfiable = (error: unknown): error is ClientError =>
  error instanceof ClientError && error.status === 416;

const rangeHeader = (from: number, end: number): string =>
  from < 0 ? `bytes=${from}` : `bytes=${from}-${end === Infinity ? '' : end - 1}`;

/** One version of a remote file, pinned by the first reply. Every byte it gives is of that version. */
export class Remote implements Rejoinable {
  readonly info: Info;
  readonly version: Version;
  /** A reply that broke off can be continued by another. */
  readonly resumable: boolean;
  /** The server has answered a range with the file from its start. */
  ignoresRanges: boolean;
  /** A request beyond the first has been made. */
  rejoined = false;
  readonly #call: Call;
  readonly #first: Leg;
  readonly #retry: Retry;
  readonly #codings: readonly Coding[];
  /** Where the redirects last led. */
  #final: Request;

  /** Asks for the whole file. */
  static open(call: Call, retry: Retry): Promise<Remote> {
    return Remote.#ask(call, retry, call.request);
  }

  /**
   * Asks for the bytes from `from`, which counts from the end if negative, up to `end`. Where the reply
   * can't be the start of those, such as a piece of a compressed stream, it asks for the whole file.
   */
  static async openRange(call: Call, retry: Retry, from: number, end: number): Promise<Remote> {
    const { request } = call;
    if (!isRangeable(request)) return Remote.open(call, retry);
    try {
      const remote = await Remote.#ask(call, retry, {
        ...request,
        headers: { ...request.headers, range: rangeHeader(from, end) },
      });
      if (remote.#leadsTo(from, end)) return remote;
      remote.discard();
    } catch (error) {
      // A 416 need not give the size, and doesn't say whether it counts coded bytes.
      if (!isUnsatisfiable(error)) throw error;
    }
    return Remote.open(call, retry);
  }

  static async #ask(call: Call, retry: Retry, request: Request): Promise<Remote> {
    const attempt = (): Promise<Reply> => follow(request, call.settings, call.scope);
    const reply = await (isRepeatable(request) ? retry.run(call.scope, attempt) : attempt());
    try {
      return new Remote(call, retry, reply, request !== call.request);
    } catch (error) {
      reply.close();
      throw error;
    }
  }

  private constructor(call: Call, retry: Retry, reply: Reply, askedForRange: boolean) {
    const { decompress } = call.settings;
    const rangeable = isRangeable(call.request);
    const span = rangeable ? spanOf(reply) : wholeSpan(reply);
    this.#call = call;
    this.#retry = retry;
    this.#first = { reply, span };
    this.#final = reply.request;
    this.info = Info.of(reply);
    this.version = versionOf(reply, span);
    this.#codings = decompress === false ? [] : codingsOf(reply, decompress ? undefined : this.info);
    // A date says nothing of how the bytes were compressed this time.
    const validator = this.version.validator?.name;
    this.resumable = rangeable && (validator === 'etag' || (validator !== undefined && !this.decoding));
    this.ignoresRanges = askedForRange && reply.status !== 206;
    if (!askedForRange && !this.#leadsTo(0, Infinity))
      throw badReply(reply, 'sent only a part of the file, unasked');
  }

  #leadsTo(from: number, end: number): boolean {
    const { span } = this.#first;
    const { total } = span;
    if (span.from === 0 && span.end === total) return true;
    if (this.decoding || (from < 0 && total === undefined)) return false;
    if (span.from > (from < 0 ? Math.max(0, (total as number) + from) : from)) return false;
    return (
      (span.end as number) >= Math.min(end, total ?? Infinity) || (this.resumable && total !== undefined)
    );
  }

  get decoding(): boolean {
    return this.#codings.length > 0;
  }

  /** The length of the content, which is unknown while it is being decoded. */
  get size(): number | undefined {
    return this.decoding ? undefined : this.version.size;
  }

  /** The offset up to which the first reply is known to hold the content. */
  get firstEnd(): number | undefined {
    return this.decoding ? undefined : this.#first.span.end;
  }

  /** Whether separate requests may fetch separate stretches of the content. */
  get seekable(): boolean {
    const { status, headers } = this.#first.reply;
    const offered = status === 206 || tokensOf(headers, 'accept-ranges').includes('bytes');
    return offered && this.resumable && !this.decoding && !this.ignoresRanges;
  }

  /** The whole content, decoded. This, `firstBytes` or `discard` takes the first reply, once. */
  content(): Chunks {
    return decoded(this.firstBytes(0, Infinity), this.#codings, this.#first.reply);
  }

  /** The undecoded bytes from `from` up to `end`, starting with the first reply if that comes to them. */
  firstBytes(from: number, end: number): Transfer {
    const usable = this.#first.span.from <= from;
    if (!usable) this.discard();
    return new Transfer(this, from, end, this.#retry, this.#call.scope, usable ? this.#first : undefined);
  }

  /** The same by a request of its own, with tries of its own. */
  bytes(from: number, end: number): Transfer {
    return new Transfer(this, from, end, new Retry(this.#call.settings), this.#call.scope);
  }

  discard(): void {
    this.#first.reply.close();
  }

  async rejoin(from: number, end: number, scope: Scope): Promise<Leg | null> {
    this.rejoined = true;
    const conditions = { range: rangeHeader(from, end), 'if-range': this.version.validator?.value ?? '' };
    let reply: Reply;
    try {
      reply = await this.#askAgain(conditions, scope);
    } catch (cause) {
      if (!(cause instanceof ClientError) || (cause.status !== 412 && cause.status !== 416)) throw cause;
      const { size, validator } = this.version;
      const now = cause.headers.get(validator?.name ?? 'etag') ?? validator?.value;
      // A body of unknown length can break off after its very last byte.
      if (size === undefined && unsatisfiedTotal(cause) === from && now === validator?.value) return null;
      throw changed(this.#first.reply, `byte ${from} is refused with status ${cause.status}`, { cause });
    }
    try {
      const span: Span = checkRange(reply, from, this.version);
      this.ignoresRanges ||= span.from === 0 && from > 0;
      this.#final = reply.request;
      return { reply, span };
    } catch (error) {
      reply.close();
      throw error;
    }
  }

  async #askAgain(conditions: Record<string, string>, scope: Scope): Promise<Reply> {
    const { request: first, settings } = this.#call;
    const ask = (request: Request): Promise<Reply> =>
      follow({ ...request, headers: { ...request.headers, ...conditions } }, settings, scope);
    const final = this.#final;
    try {
      return await ask(final);
    } catch (error) {
      // A redirect's target may be signed for a short time only, and the first URL gives a new one.
      const expired = error instanceof ClientError && !isPassing(error) && !isUnsatisfiable(error);
      if (!expired || hrefOf(final.target) === hrefOf(first.target)) throw error;
      return ask(first);
    }
  }
}
