// Checks the seams of a download whose ranges come in any order.
import type { Overlap } from '../../base/chunks/overlap.js';
import type { Extent, Extents } from '../../base/extents.js';
import type { Target } from '../../http/url.js';
import { sourceChanged } from '../../recovery/range-errors.js';

/** Overlaps that wait for the other side of their seam. */
export class Seams {
  readonly #target: Target;
  readonly #fetched: Extents;
  readonly #readBack: (range: Extent) => Promise<Overlap>;
  readonly #expected = new Set<Overlap>();

  /** `fetched` are the bytes that `readBack` can give. All others must pass `check` before they join those. */
  constructor(target: Target, fetched: Extents, readBack: (range: Extent) => Promise<Overlap>) {
    this.#target = target;
    this.#fetched = fetched;
    this.#readBack = readBack;
  }

  /** Saved bytes that are to be fetched again must come out the same. */
  async expectSaved(saved: Extents, size: number): Promise<void> {
    const again = this.#fetched.gaps(0, size).flatMap(({ from, end }) => saved.within(from, end));
    for (const range of again) this.#expected.add(await this.#readBack(range));
  }

  /** Whether a range's lead-in matches the bytes that are there. Bytes that come later are checked against it. */
  async admit(leadIn: Overlap): Promise<boolean> {
    const present = this.#fetched.within(leadIn.from, leadIn.end);
    this.#expected.add(leadIn);
    for (const range of present) {
      if (leadIn.agrees(range.from, (await this.#readBack(range)).bytes)) continue;
      this.#expected.delete(leadIn);
      return false;
    }
    return true;
  }

  /** Throws if a chunk contradicts what another reply gave for the same offsets. */
  check(position: number, chunk: Buffer): void {
    for (const overlap of this.#expected) {
      if (!overlap.agrees(position, chunk))
        throw sourceChanged(this.#target, 'two of its ranges differ where they overlap', 'bytes');
      if (this.#fetched.endOf(overlap.from) >= overlap.end) this.#expected.delete(overlap);
    }
  }
}
