// A priority queue of things that wait for an offset, lowest first.

/** A binary heap, so that any number of waiting reads costs each chunk only the ones that it serves. */
export class OffsetQueue<Item extends { readonly position: number }> {
  readonly #heap: Item[] = [];

  get empty(): boolean {
    return this.#heap.length === 0;
  }

  add(item: Item): void {
    const heap = this.#heap;
    let index = heap.length;
    for (let parent; index > 0 && this.#at((parent = (index - 1) >> 1)) > item.position; index = parent)
      heap[index] = heap[parent] as Item;
    heap[index] = item;
  }

  /** Removes and returns the first item, if its position is below `end`. */
  takeBefore(end: number): Item | undefined {
    const heap = this.#heap;
    if (this.empty || (end !== Infinity && this.#at(0) >= end)) return undefined;
    const first = heap[0];
    const last = heap.pop() as Item;
    let index = 0;
    for (let child; (child = 2 * index + 1) < heap.length; index = child) {
      if (this.#at(child + 1) < this.#at(child)) child++;
      if (this.#at(child) >= last.position) break;
      heap[index] = heap[child] as Item;
    }
    if (!this.empty) heap[index] = last;
    return first;
  }

  #at(index: number): number {
    return this.#heap[index]?.position ?? Infinity;
  }
}
