// Sends the requests after the first, to the right URL and with the right conditions.
import type { AbortScope } from '../../base/waiting/abort.js';
import type { FetchCall } from '../../http/call.js';
import type { Request } from '../../http/exchange/request.js';
import { hrefOf } from '../../http/url.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { RangeRequest } from '../verify/judge-reply.js';
import { checkedReply, type CheckedReply } from './send-checked-request.js';
import { repeatsValidator, type Version } from '../verify/validators.js';

/** A range's parameters, without the pinned version. */
export type RangeParameters = Pick<RangeRequest, 'range' | 'wanted' | 'anchored'> &
  Pick<Request, 'status' | 'comparisonOf' | 'fresh'>;

/** Every reply that it gives is of the version that the first one pinned. */
export class LaterRequests {
  readonly #call: FetchCall;
  readonly #recovery: Recovery;
  readonly #version: Version;
  /** Where the redirects last led, and the credentials that they started from. */
  #redirect: { from: Request; to: Request };
  /** The credentials behind each request that has been answered. */
  readonly #madeWith = new WeakMap<Request, Request>();
  #joinedOnDigest = false;

  constructor(call: FetchCall, recovery: Recovery, version: Version, answered: Request) {
    this.#call = call;
    this.#recovery = recovery;
    this.#version = version;
    this.#redirect = { from: call.credentials.request, to: answered };
    this.#madeWith.set(answered, call.credentials.request);
  }

  /** A reply has been accepted that only the expected digest vouches for. */
  get joinedOnDigest(): boolean {
    return this.#joinedOnDigest;
  }

  /** Whether `reauthorize` has replaced the credentials that got this reply. */
  isOutdated({ reply }: CheckedReply): boolean {
    return this.#madeWith.get(reply.request) !== this.#call.credentials.request;
  }

  async ask(asked: RangeParameters, scope: AbortScope): Promise<CheckedReply> {
    const recovery = this.#recovery;
    const { credentials } = this.#call;
    let redirectFailure: { error: unknown } | undefined;
    recovery.noteLaterRequest();
    for (;;) {
      const used = credentials.request;
      const remembered = !redirectFailure && recovery.known.useRedirect && this.#redirect.from === used;
      const request = remembered ? this.#redirect.to : used;
      const ifRange = this.#sendsIfRange(asked);
      try {
        const checked = await this.#send(request, asked, scope);
        this.#redirect = { from: used, to: checked.reply.request };
        this.#madeWith.set(checked.reply.request, used);
        credentials.noteSuccess(used);
        this.#noteReply(checked, asked);
        return checked;
      } catch (error) {
        const atFirst = hrefOf(request.target) === hrefOf(used.target);
        const url = redirectFailure ? 'first again' : atFirst ? 'first' : 'redirect';
        const { action } = await recovery.recoverRequest(
          error,
          { role: 'later request', url, ifRange },
          used,
          scope,
        );
        if (action === 'fail as before') throw redirectFailure?.error;
        if (action === 'ask first URL') redirectFailure = { error };
      }
    }
  }

  #noteReply({ kind, reply }: CheckedReply, { range }: RangeParameters): void {
    const { trust, validator } = this.#version;
    this.#recovery.noteLaterReply(kind === 'range');
    if (kind === 'whole' && (range?.from ?? 0) > 0) this.#recovery.note('range ignored');
    if (trust === 'digest' && !repeatsValidator(reply.headers, validator)) this.#joinedOnDigest = true;
  }

  /** Asks one URL and no other. */
  async askOnly(request: Request, asked: RangeParameters, scope: AbortScope): Promise<CheckedReply> {
    for (;;) {
      const attempt = { role: 'later request', url: 'first', ifRange: this.#sendsIfRange(asked) } as const;
      try {
        return await this.#send(request, asked, scope);
      } catch (error) {
        await this.#recovery.recover(error, attempt, scope);
      }
    }
  }

  #sendsIfRange({ range }: RangeParameters): boolean {
    return range !== undefined && this.#recovery.known.sendIfRange;
  }

  #send(request: Request, asked: RangeParameters, scope: AbortScope): Promise<CheckedReply> {
    const version = this.#version;
    const headers = { ...request.headers };
    delete headers['range'];
    delete headers['if-range'];
    if (this.#sendsIfRange(asked)) headers['if-range'] = version.validator?.value ?? '';
    const { status, comparisonOf, fresh, range } = asked;
    return checkedReply(
      {
        request: { ...request, headers, status, comparisonOf, fresh, from: range?.from },
        call: this.#call,
        scope,
      },
      { ...asked, size: version.size, version },
    );
  }
}
