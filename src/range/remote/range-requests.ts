// The requests after the first: which URL they go to, and what they teach about the server.
import type { AbortScope } from '../../base/abort.js';
import type { Overlap } from '../../base/ranges/overlap.js';
import { ClientError, type ResponseError } from '../../base/errors.js';
import type { Call } from '../../http/call.js';
import type { Reply } from '../../http/exchange.js';
import type { Request } from '../../http/request.js';
import { clock } from '../../base/clock.js';
import { askedWait, asksTooLong, isTransient } from '../../http/retry.js';
import { hrefOf, pathnameOf, type Target } from '../../http/url.js';
import type { Question } from './judge-reply.js';
import { UnusableRangeError, isRemoteFault, sourceChanged, unusableRange } from './range-errors.js';
import { checkedReply, type CheckedReply } from './send-checked-request.js';
import type { Version } from './version.js';

/** Whether a range is a shortcut on this server. One that is `untried` has not said. */
export type RangeSupport = 'offered' | 'untried' | 'none';

/** The caller's half of a question. The version is added here. */
export type RangeQuestion = Pick<Question, 'range' | 'wanted' | 'anchored'>;

/** Every reply that it gives is of the version that the first one pinned. */
export class RangeRequests {
  support: RangeSupport;
  /** A request has been made. */
  used = false;
  /** A range has passed its judgement. */
  worked: boolean;
  /** The first bytes handed on that can tell this file from another. */
  landmark: Overlap | undefined;
  readonly #call: Call;
  readonly #version: Version;
  /** Where the redirects last led. */
  #final: Request;
  #conditional: boolean;
  /** The last refusal that came with `Retry-After`, and when that runs out. */
  #rest: { error: ResponseError; until: number } | undefined;
  /** Bytes that have been handed on, where they came from, and the other URLs that are known to have them. */
  #known: { sample: Overlap; target: Target; urls: string[] } | undefined;

  constructor(call: Call, first: Reply, version: Version, support: RangeSupport) {
    this.#call = call;
    this.#final = first.request;
    this.#version = version;
    this.#conditional = version.validator?.weak === false;
    this.support = support;
    this.worked = first.status === 206;
  }

  /** The server has asked to be left alone for now. */
  get resting(): boolean {
    return this.#rest !== undefined && this.#rest.until > clock.now();
  }

  /** Waits until the server may be asked again, or throws its refusal if that is too far off. */
  async rested(scope: AbortScope): Promise<void> {
    if (!this.#rest || !this.resting) return;
    if (asksTooLong(this.#rest.error)) throw this.#rest.error;
    await clock.sleep(this.#rest.until - clock.now(), scope);
  }

  async ask(question: RangeQuestion, scope: AbortScope): Promise<CheckedReply> {
    this.used = true;
    try {
      const checked = await this.#askEitherUrl(question, scope);
      this.#final = checked.reply.request;
      this.worked ||= checked.kind === 'range';
      if (checked.kind === 'range' && this.support === 'untried') this.support = 'offered';
      if (checked.kind === 'whole' && question.range && question.range.from > 0) this.support = 'none';
      return checked;
    } catch (error) {
      const wait = askedWait(error);
      if (wait) this.#rest = { error: error as ResponseError, until: clock.now() + wait };
      throw error;
    }
  }

  /** A redirect's target may expire, lead to a login page or go down, while the first URL would name another. */
  async #askEitherUrl(question: RangeQuestion, scope: AbortScope): Promise<CheckedReply> {
    const { request: first } = this.#call;
    const final = this.#final;
    try {
      return await this.#askAt(final, question, scope);
    } catch (error) {
      if (hrefOf(final.target) === hrefOf(first.target) || !isRemoteFault(error)) throw error;
      if (askedWait(error) && !asksTooLong(error)) {
        this.#final = first;
        throw error;
      }
      // If the first URL is the one that has expired, the target's fault is the one that may pass.
      return this.#askAt(first, question, scope).catch((second: unknown) => {
        if (second instanceof ClientError && !isTransient(second)) throw error;
        if (isRemoteFault(second)) this.#final = first;
        throw second;
      });
    }
  }

  async #askAt(request: Request, question: RangeQuestion, scope: AbortScope): Promise<CheckedReply> {
    const version = this.#version;
    const conditional = this.#conditional && question.range !== undefined;
    const headers = { ...request.headers };
    delete headers['range'];
    delete headers['if-range'];
    if (conditional) headers['if-range'] = version.validator?.value ?? '';
    const onTerse = (): void => void (this.#conditional = false);
    try {
      return await checkedReply(
        { request: { ...request, headers }, settings: this.#call.settings, scope, onTerse },
        { ...question, size: version.size, version },
      );
    } catch (error) {
      const blameIfRange = error instanceof UnusableRangeError && conditional && !this.#conditional;
      if (!blameIfRange) throw error;
      return this.#askAt(request, question, scope);
    }
  }

  /**
   * A validator only tells apart the versions of one resource, and a redirect may come to lead to another.
   * Returns whether a reply with no overlap of its own must first pass `compareFiles`. The first to ask
   * sets the standard, with the `sample` that it goes on to fill.
   */
  isStranger({ request: { target } }: Reply, sample: Overlap): boolean {
    this.#known ??= { sample, target, urls: [] };
    const known = this.#known;
    if (target === known.target) return false;
    return hrefOf(target) !== hrefOf(known.target) && !known.urls.includes(hrefOf(target));
  }

  /** Throws unless the URL that sent `reply` also has the bytes that were handed on earlier. */
  async compareFiles(reply: Reply, scope: AbortScope): Promise<void> {
    const { request } = reply;
    if (!this.#known) return;
    const { target, urls } = this.#known;
    const sample = this.landmark ?? this.#known.sample.copy();
    let other: CheckedReply | undefined;
    try {
      other = await this.#askAt(request, { range: sample, wanted: sample, anchored: true }, scope);
      if (hrefOf(other.reply.request.target) !== hrefOf(request.target))
        throw unusableRange(reply, 'now redirects, so its earlier reply may be of another file');
      for (let at = other.span.from, chunk; at < sample.end && (chunk = await other.body.next());) {
        if (!sample.agrees(at, chunk)) throw sourceChanged(target, 'it now redirects to another file');
        at += chunk.length;
      }
      urls.push(hrefOf(request.target));
    } catch (error) {
      // A signature that is good for one request only, on the same path, is taken for the same file.
      const signedAnew = error instanceof ClientError && pathnameOf(request.target) === pathnameOf(target);
      if (!signedAnew) throw error;
    } finally {
      other?.reply.close();
    }
  }
}
