// Sets of byte offsets, such as what a cache or a partial file holds.

/** The offsets from `from` up to, but not including, `end`. */
export interface Extent {
  from: number;
  end: number;
}

/** In a list sorted by `from`, the index of the last item that starts at or before `position`, or -1. */
export function lastStartingBy(list: readonly Extent[], position: number): number {
  let low = 0;
  let high = list.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((list[middle] as Extent).from <= position) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** A set of offsets, kept as sorted stretches that neither overlap nor touch. */
export class Extents {
  readonly #list: Extent[] = [];

  get all(): readonly Readonly<Extent>[] {
    return this.#list;
  }

  get total(): number {
    return this.#list.reduce((sum, { from, end }) => sum + end - from, 0);
  }

  add(from: number, end: number): void {
    if (end <= from) return;
    const list = this.#list;
    let first = lastStartingBy(list, from);
    if ((list[first]?.end ?? -Infinity) < from) first++;
    const last = lastStartingBy(list, end);
    if (first <= last) {
      from = Math.min(from, (list[first] as Extent).from);
      end = Math.max(end, (list[last] as Extent).end);
    }
    list.splice(first, last - first + 1, { from, end });
  }

  remove(from: number, end: number): void {
    const list = this.#list;
    let first = lastStartingBy(list, from);
    if ((list[first]?.end ?? -Infinity) <= from) first++;
    const last = lastStartingBy(list, end - 1);
    if (first > last) return;
    const kept = [
      { from: (list[first] as Extent).from, end: from },
      { from: end, end: (list[last] as Extent).end },
    ];
    list.splice(first, last - first + 1, ...kept.filter((extent) => extent.from < extent.end));
  }

  has(position: number): boolean {
    return this.endOf(position) > position;
  }

  /** The first offset from `position` on that is not in the set. */
  endOf(position: number): number {
    return Math.max(position, this.#list[lastStartingBy(this.#list, position)]?.end ?? position);
  }

  /** Where the first stretch after `position` starts, or `Infinity`. */
  nextStart(position: number): number {
    return this.#list[lastStartingBy(this.#list, position) + 1]?.from ?? Infinity;
  }

  /** The length of the stretch that ends exactly at `position`, or 0. */
  lengthBefore(position: number): number {
    const extent = this.#list[lastStartingBy(this.#list, position)];
    return extent?.end === position ? position - extent.from : 0;
  }

  /** A new set, with these stretches added. */
  with(added: readonly Extent[]): Extents {
    const union = new Extents();
    for (const { from, end } of [...this.#list, ...added]) union.add(from, end);
    return union;
  }

  /** The stretches from `from` up to `end` that are in the set. */
  within(from: number, end: number): Extent[] {
    const list = this.#list;
    return list
      .slice(Math.max(0, lastStartingBy(list, from)), lastStartingBy(list, end) + 1)
      .map((extent) => ({ from: Math.max(from, extent.from), end: Math.min(end, extent.end) }))
      .filter((extent) => extent.from < extent.end);
  }

  /** The stretches from `from` up to `end` that are not in the set. */
  gaps(from: number, end: number): Extent[] {
    const gaps: Extent[] = [];
    for (let at = this.endOf(from); at < end;) {
      const gap = { from: at, end: Math.min(end, this.nextStart(at)) };
      gaps.push(gap);
      at = this.endOf(gap.end);
    }
    return gaps;
  }
}
