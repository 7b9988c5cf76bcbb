// Sends the requests after the first, to the right URL and with the right conditions.
import type { AbortScope } from '../../base/abort.js';
import type { Call } from '../../http/call.js';
import type { Request } from '../../http/request.js';
import { hrefOf } from '../../http/url.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { Question } from './judge-reply.js';
import { checkedReply, type CheckedReply } from './send-checked-request.js';
import type { Version } from './version.js';

/** The caller's half of a question. The version is added here. */
export type RangeQuestion = Pick<Question, 'range' | 'wanted' | 'anchored'>;

/** Every reply that it gives is of the version that the first one pinned. */
export class RangeRequests {
  readonly #call: Call;
  readonly #recovery: Recovery;
  readonly #version: Version;
  /** Where the redirects last led. */
  #redirected: Request;

  constructor(call: Call, recovery: Recovery, version: Version, answered: Request) {
    this.#call = call;
    this.#recovery = recovery;
    this.#version = version;
    this.#redirected = answered;
  }

  async ask(question: RangeQuestion, scope: AbortScope): Promise<CheckedReply> {
    const recovery = this.#recovery;
    const first = this.#call.request;
    let request = recovery.known.useRedirect ? this.#redirected : first;
    let redirectFailure: { error: unknown } | undefined;
    recovery.noteLaterRequest();
    for (;;) {
      const ifRange = this.#sendsIfRange(question);
      try {
        const checked = await this.#send(request, question, scope);
        this.#redirected = checked.reply.request;
        recovery.noteLaterReply(checked.kind === 'range');
        if (checked.kind === 'whole' && (question.range?.from ?? 0) > 0) recovery.note('range ignored');
        return checked;
      } catch (error) {
        const atFirst = hrefOf(request.target) === hrefOf(first.target);
        const url = redirectFailure ? 'first again' : atFirst ? 'first' : 'redirect';
        const action = await recovery.recover(error, { role: 'later request', url, ifRange }, scope);
        if (action === 'fail as before') throw redirectFailure?.error;
        if (action === 'ask first URL') [request, redirectFailure] = [first, { error }];
      }
    }
  }

  /** Asks one URL and no other. */
  async askOnly(request: Request, question: RangeQuestion, scope: AbortScope): Promise<CheckedReply> {
    for (;;) {
      const attempt = { role: 'later request', url: 'first', ifRange: this.#sendsIfRange(question) } as const;
      try {
        return await this.#send(request, question, scope);
      } catch (error) {
        await this.#recovery.recover(error, attempt, scope);
      }
    }
  }

  #sendsIfRange({ range }: RangeQuestion): boolean {
    return range !== undefined && this.#recovery.known.sendIfRange;
  }

  #send(request: Request, question: RangeQuestion, scope: AbortScope): Promise<CheckedReply> {
    const version = this.#version;
    const headers = { ...request.headers };
    delete headers['range'];
    delete headers['if-range'];
    if (this.#sendsIfRange(question)) headers['if-range'] = version.validator?.value ?? '';
    return checkedReply(
      { request: { ...request, headers }, settings: this.#call.settings, scope },
      { ...question, size: version.size, version },
    );
  }
}
