// One range that is fetched into memory before the reader gets there.
import { performance } from 'node:perf_hooks';
import { Latch } from '../../base/waiting/latch.js';
import type { ExtraConnections, ExtraRange } from '../extra-connections.js';
import type { Overlap } from '../../base/chunks/overlap.js';
import type { RequestStatus } from '../../base/waiting/request-status.js';
import type { Extent } from '../../base/extents.js';
import type { Ranges } from '../ranges.js';

export class PrefetchedRange implements Extent {
  readonly from: number;
  readonly end: number;
  readonly #extra: ExtraRange;
  readonly #chunks: Buffer[] = [];
  /** The offset after the last byte that has come. */
  arrived: number;
  /** The overlap that came before `#chunks`. It is unset once it has been compared with the reader's bytes. */
  #leadIn: Overlap | undefined;
  #outcome: 'ended' | { error: unknown } | undefined;
  #awaited = false;
  readonly #changed = new Latch();

  /** `onDone` is called when its connection is free again, with the milliseconds that it took if it is complete. */
  constructor(
    { extras, ranges }: { extras: ExtraConnections; ranges: Ranges },
    range: Extent,
    onDone: (duration: number | undefined) => void,
  ) {
    this.from = this.arrived = range.from;
    this.end = range.end;
    this.#extra = extras.open(range);
    const started = performance.now();
    void this.#fetch(ranges).then(() =>
      onDone(this.arrived === this.end ? performance.now() - started : undefined),
    );
  }

  async #fetch(ranges: Ranges): Promise<void> {
    try {
      this.#leadIn = await this.#extra.leadIn;
      const accepted = this.#leadIn !== undefined;
      for (let chunk; accepted && !this.#outcome && (chunk = await this.#extra.next());) {
        this.#chunks.push(chunk);
        this.arrived += chunk.length;
        this.#changed.wake();
      }
    } catch (error) {
      if (ranges.spoiledBy(error)) this.#dropBytes();
      // A failure that may pass is of no concern to a read that comes later, which asks for the bytes itself.
      if (this.#awaited || ranges.isFinal(error)) this.#outcome ??= { error };
    }
    await this.close();
  }

  #dropBytes(): void {
    this.#chunks.length = 0;
    this.arrived = this.from;
  }

  get status(): RequestStatus | undefined {
    return this.#extra.status;
  }

  /** Whether it has brought bytes, and those have been compared with the reader's. */
  get joined(): boolean {
    return this.arrived > this.from && !this.#leadIn;
  }

  holds(position: number): boolean {
    return position < this.arrived;
  }

  /** Whether it has ended, or will, without the byte at `position`. */
  endsBefore(position: number): boolean {
    return position >= this.end || (this.#outcome !== undefined && !this.holds(position));
  }

  /** Resolves at its next chunk, or its end. */
  change(): Promise<undefined> {
    return this.#changed.wait();
  }

  /** Waits for the byte at `position`. Resolves with false if the range has ended before it, or throws its failure. */
  async arrival(position: number): Promise<boolean> {
    this.status?.markNeeded();
    this.#awaited = true;
    while (!this.holds(position) && !this.endsBefore(position)) await this.change();
    this.#awaited = false;
    if (this.holds(position)) return true;
    if (position < this.end && typeof this.#outcome === 'object') throw this.#outcome.error;
    return false;
  }

  /** Skips the bytes that the reader has already, and says whether they match `held`. The byte after them must have arrived. */
  joins(held: Overlap): boolean {
    const leadIn = this.#leadIn;
    if (!leadIn) return true;
    this.#leadIn = undefined;
    while (leadIn.end < held.end) {
      const chunk = this.take();
      const passed = held.end - leadIn.end;
      leadIn.append(chunk.subarray(0, passed));
      if (chunk.length > passed) this.#chunks.unshift(chunk.subarray(passed));
    }
    return held.agrees(leadIn.from, leadIn.bytes);
  }

  take(): Buffer {
    return this.#chunks.shift() as Buffer;
  }

  close(): Promise<void> {
    this.#outcome ??= 'ended';
    this.#changed.wake();
    return this.#extra.close();
  }
}
