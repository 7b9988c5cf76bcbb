// Proves that a reply from a new source is of the same file. A validator only tells apart the versions of one
// URL, and a redirect may come to lead to another. For a file that grows, each validator is a new source too,
// since a log may have been rotated.
import type { AbortScope } from '../../base/waiting/abort.js';
import type { Overlap } from '../../base/chunks/overlap.js';
import type { Reply } from '../../http/exchange/reply.js';
import { hrefOf, pathnameOf } from '../../http/url.js';
import { sourceChanged, unusableRange } from '../../recovery/range-errors.js';
import type { Recovery } from '../../recovery/recovery.js';
import type { LaterRequests } from '../remote/range-requests.js';
import type { CheckedReply } from '../remote/send-checked-request.js';
import { validatorOf } from './validators.js';

/** How many verified sources are remembered. One that is forgotten is only compared again. */
const MAX_VERIFIED = 64;

export class SourceComparison {
  readonly #requests: LaterRequests;
  readonly #recovery: Recovery;
  readonly #growing: boolean;
  /** The first reply whose bytes were handed on, and the last bytes of that transfer so far. */
  #original: { reply: Reply; source: string | undefined; sample: Overlap } | undefined;
  /** The first bytes handed on that can tell this file from another. */
  #landmark: Overlap | undefined;
  readonly #verified = new Set<string | undefined>();

  constructor(requests: LaterRequests, recovery: Recovery, growing: boolean) {
    this.#growing = growing;
    this.#requests = requests;
    this.#recovery = recovery;
  }

  /** Bytes of `reply` have been handed on. `held` are the last of them, which their transfer keeps up to date. */
  remember(reply: Reply, held: Overlap): void {
    this.#original ??= { reply, source: this.#sourceOf(reply), sample: held };
    if (!this.#landmark && held.distinctive) this.#landmark = held.copy();
  }

  agrees(position: number, chunk: Buffer): boolean {
    return this.#landmark?.agrees(position, chunk) ?? true;
  }

  /** What identifies where a reply's bytes come from. `undefined` means that it must be compared every time. */
  #sourceOf({ request, headers }: Reply): string | undefined {
    if (!this.#growing) return hrefOf(request.target);
    const validator = validatorOf(headers);
    return validator && `${hrefOf(request.target)} ${validator.value} ${validator.date}`;
  }

  isUnverified(reply: Reply): boolean {
    if (!this.#original || reply === this.#original.reply) return false;
    const source = this.#sourceOf(reply);
    return source === undefined || (source !== this.#original.source && !this.#verified.has(source));
  }

  /** Throws unless the URL that sent `reply` also has the bytes that were handed on earlier. */
  async verify(reply: Reply, scope: AbortScope): Promise<void> {
    if (!this.#original) return;
    const { request } = reply;
    const { target } = this.#original.reply.request;
    const sample = this.#landmark ?? this.#original.sample.copy();
    const fault = this.#growing
      ? 'it has other bytes than before, as a log has once it is rotated'
      : 'it now leads to another file';
    let other: CheckedReply | undefined;
    try {
      const asked = { range: sample, wanted: sample, anchored: true, comparisonOf: reply };
      other = await this.#requests.askOnly(request, asked, scope);
      if (hrefOf(other.reply.request.target) !== hrefOf(request.target))
        throw unusableRange(reply, 'now redirects, so its earlier reply may be of another file');
      for (let at = other.span.from, chunk; at < sample.end && (chunk = await other.body.next());) {
        if (!sample.agrees(at, chunk)) throw sourceChanged(target, fault, 'bytes');
        at += chunk.length;
      }
      if (this.#verified.size >= MAX_VERIFIED) this.#verified.clear();
      this.#verified.add(this.#sourceOf(reply));
    } catch (error) {
      const signedAnew = !this.#growing && pathnameOf(request.target) === pathnameOf(target);
      await this.#recovery.recover(error, { role: 'comparison', signedAnew }, scope);
    } finally {
      other?.reply.close();
    }
  }
}
