// How ranges are spread over connections, for a parallel download and for reading ahead alike. An extra
// connection is only an offer: it starts early so that its seam can be checked, and retires if refused.
import { performance } from 'node:perf_hooks';
import type { Extent } from '../extents.js';
import { closeQuietly, startingWith, type Chunks } from '../chunks/chunks.js';
import { Overlap } from './overlap.js';

/** Why whoever schedules a source's ranges has given one up. */
export type Setback = 'seam mismatch' | 'slow connection' | 'blocks a request';

/** A source whose ranges may be asked for side by side. */
export interface Spreadable {
  /** How many bytes early a range must start to prove its seam. A trusted source needs none. */
  readonly overlap: number;
  /** How many attempts may be open just now. */
  readonly attemptsAllowed: number;
  /** The bytes from `from` up to `end`, if they are to be had. A refusal is no error: they just end early. */
  attempt(from: number, end: number): Chunks;
  /** Lets the source tell its caller that a range was given up. */
  report(setback: Setback): void;
}

/** A shorter range takes less time to fetch than a new request does to start. */
export const MIN_SHARE = 256 * 1024;
/** A refused connection stays away this long: a limit is not tested again and again, yet an outage is forgotten. */
const RETIREMENT = 30_000;

/** One range on an extra connection. Its bytes may end early. */
export class ExtraRange implements Chunks {
  /** The bytes just before the range, or `undefined` if it was refused. `next()` must wait for this. */
  readonly leadIn: Promise<Overlap | undefined>;
  #chunks: Chunks;
  #left: number;
  #onClose: ((refused: boolean) => void) | undefined;

  constructor(source: Spreadable, { from, end }: Extent, onClose: (refused: boolean) => void) {
    const leadIn = new Overlap(Math.max(0, from - source.overlap));
    this.#chunks = source.attempt(leadIn.end, end);
    this.#left = end - from;
    this.#onClose = onClose;
    this.leadIn = this.#readLeadIn(leadIn, from);
  }

  async #readLeadIn(leadIn: Overlap, from: number): Promise<Overlap | undefined> {
    while (leadIn.end < from) {
      const chunk = await this.#chunks.next();
      if (!chunk) return void this.#release(true);
      const wanted = from - leadIn.end;
      leadIn.append(chunk.subarray(0, wanted));
      if (chunk.length > wanted) this.#chunks = startingWith(chunk.subarray(wanted), this.#chunks);
    }
    return leadIn;
  }

  async next(): Promise<Buffer | null> {
    const chunk = await this.#chunks.next();
    if (chunk) this.#left -= chunk.length;
    else this.#release(this.#left > 0);
    return chunk;
  }

  #release(refused: boolean): void {
    this.#onClose?.(refused);
    this.#onClose = undefined;
  }

  /** Closes a range whose bytes are no good, and retires its connection. */
  reject(): Promise<void> {
    this.#release(true);
    return this.close();
  }

  close(): Promise<void> {
    this.#release(false);
    return closeQuietly(this.#chunks);
  }
}

/** Keeps the connections to one source under a ceiling, which sinks as they are refused. */
export class ExtraConnections {
  inUse = 0;
  readonly #source: Spreadable;
  readonly #ceiling: number;
  /** When each retired connection may come back. */
  #retired: number[] = [];

  constructor(source: Spreadable, ceiling: number) {
    this.#source = source;
    this.#ceiling = ceiling;
  }

  /** How many connections the source is thought to take. */
  get ceiling(): number {
    if (this.#retired.length > 0) this.#retired = this.#retired.filter((time) => time > performance.now());
    return this.#source.attemptsAllowed === 0 ? 1 : Math.max(1, this.#ceiling - this.#retired.length);
  }

  /** Whether one more may be opened, beside `others` that are not counted here. */
  hasRoom(others: number): boolean {
    const { ceiling, inUse } = this;
    return ceiling > 1 && others + inUse < ceiling && inUse < this.#source.attemptsAllowed;
  }

  retire(): void {
    this.#retired.push(performance.now() + RETIREMENT);
  }

  open(range: Extent): ExtraRange {
    this.inUse++;
    return new ExtraRange(this.#source, range, (refused) => {
      this.inUse--;
      if (refused) this.retire();
    });
  }
}
