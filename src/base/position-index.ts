// Finds the things that wait for bytes by their offset, so that a chunk costs only the ones that it serves.

/** Small enough that a bucket holds few things, and large enough that a chunk spans few buckets. */
const BUCKET = 16 * 1024;

const bucketOf = (position: number): number => Math.floor(position / BUCKET);

/** An item's position must not change while it is in the index. */
export class PositionIndex<Item extends { readonly position: number }> {
  size = 0;
  readonly #buckets = new Map<number, Set<Item>>();

  add(item: Item): void {
    const key = bucketOf(item.position);
    const bucket = this.#buckets.get(key);
    if (bucket) bucket.add(item);
    else this.#buckets.set(key, new Set<Item>().add(item));
    this.size++;
  }

  delete(item: Item): boolean {
    const key = bucketOf(item.position);
    const bucket = this.#buckets.get(key);
    if (!bucket?.delete(item)) return false;
    if (bucket.size === 0) this.#buckets.delete(key);
    this.size--;
    return true;
  }

  /** The items whose position is from `from` up to `end`, in no particular order. */
  within(from: number, end: number): Item[] {
    const found: Item[] = [];
    const gather = (bucket: Set<Item> | undefined): void =>
      bucket?.forEach((item) => item.position >= from && item.position < end && found.push(item));
    const [first, last] = [bucketOf(from), bucketOf(end - 1)];
    if (last - first < this.#buckets.size)
      for (let key = first; key <= last; key++) gather(this.#buckets.get(key));
    else this.#buckets.forEach((bucket, key) => key >= first && key <= last && gather(bucket));
    return found;
  }

  takeAll(): Item[] {
    const all = [...this.#buckets.values()].flatMap((bucket) => [...bucket]);
    this.#buckets.clear();
    this.size = 0;
    return all;
  }
}
