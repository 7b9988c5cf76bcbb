// Proves that two URLs hold one file. A validator only tells apart the versions of one resource, and a
// redirect may come to lead to another.
import type { AbortScope } from '../../base/abort.js';
import type { Overlap } from '../../base/ranges/overlap.js';
import type { Reply } from '../../http/exchange.js';
import { hrefOf, pathnameOf, type Target } from '../../http/url.js';
import { sourceChanged, unusableRange } from '../../recovery/range-errors.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { RangeRequests } from './range-requests.js';
import type { CheckedReply } from './send-checked-request.js';

export class SameFileProof {
  readonly #requests: RangeRequests;
  readonly #recovery: Recovery;
  /** The first URL whose bytes were handed on, and the last bytes of that transfer so far. */
  #original: { target: Target; sample: Overlap } | undefined;
  /** The first bytes handed on that can tell this file from another. */
  #landmark: Overlap | undefined;
  readonly #verified = new Set<string>();

  constructor(requests: RangeRequests, recovery: Recovery) {
    this.#requests = requests;
    this.#recovery = recovery;
  }

  /** Bytes of `reply` have been handed on. `held` are the last of them, which their transfer keeps up to date. */
  remember({ request: { target } }: Reply, held: Overlap): void {
    this.#original ??= { target, sample: held };
    if (!this.#landmark && held.distinctive) this.#landmark = held.copy();
  }

  agrees(position: number, chunk: Buffer): boolean {
    return this.#landmark?.agrees(position, chunk) ?? true;
  }

  isUnverified({ request: { target } }: Reply): boolean {
    const original = this.#original?.target ?? target;
    return target !== original && hrefOf(target) !== hrefOf(original) && !this.#verified.has(hrefOf(target));
  }

  /** Throws unless the URL that sent `reply` also has the bytes that were handed on earlier. */
  async verify(reply: Reply, scope: AbortScope): Promise<void> {
    if (!this.#original) return;
    const { request } = reply;
    const { target } = this.#original;
    const sample = this.#landmark ?? this.#original.sample.copy();
    let other: CheckedReply | undefined;
    try {
      other = await this.#requests.askOnly(request, { range: sample, wanted: sample, anchored: true }, scope);
      if (hrefOf(other.reply.request.target) !== hrefOf(request.target))
        throw unusableRange(reply, 'now redirects, so its earlier reply may be of another file');
      for (let at = other.span.from, chunk; at < sample.end && (chunk = await other.body.next());) {
        if (!sample.agrees(at, chunk)) throw sourceChanged(target, 'it now redirects to another file');
        at += chunk.length;
      }
      this.#verified.add(hrefOf(request.target));
    } catch (error) {
      const samePath = pathnameOf(request.target) === pathnameOf(target);
      await this.#recovery.recover(error, { role: 'comparison', samePath }, scope);
    } finally {
      other?.reply.close();
    }
  }
}
