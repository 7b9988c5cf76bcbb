// Extra connections, for a parallel download and for reading ahead alike. Each is speculative: its range
// starts early, so that it can be compared with the bytes before it, and a refusal lowers the connection limit.
import { performance } from 'node:perf_hooks';
import type { Extent } from '../base/extents.js';
import { closeQuietly, startingWith, type Chunks } from '../base/chunks/chunks.js';
import { Overlap } from '../base/chunks/overlap.js';
import type { Ranges } from './ranges.js';
import type { RequestStatus } from '../base/waiting/request-status.js';

/** The part of a range source that extra connections use. */
type Source = Pick<Ranges, 'overlap' | 'attemptsAllowed' | 'attempt'>;

/** A shorter range takes less time to fetch than a new request does to start. */
export const MIN_SHARE = 256 * 1024;
/** A refusal lowers the limit for this long: a server's own limit is seldom hit again, and an outage is forgotten. */
const RETIREMENT = 30_000;

/** One range on an extra connection. Its bytes may end early. */
export class ExtraRange implements Chunks {
  /** The bytes just before the range, or `undefined` if it was refused. `next()` must wait for this. */
  readonly leadIn: Promise<Overlap | undefined>;
  readonly status: RequestStatus | undefined;
  #chunks: Chunks;
  #left: number;
  #onClose: ((refused: boolean) => void) | undefined;

  constructor(source: Source, { from, end }: Extent, onClose: (refused: boolean) => void) {
    const leadIn = new Overlap(Math.max(0, from - source.overlap));
    const chunks = source.attempt(leadIn.end, end);
    this.status = chunks.status;
    this.#chunks = chunks;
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

  /** Closes a range whose bytes did not match, and counts that as a refusal. */
  reject(): Promise<void> {
    this.#release(true);
    return this.close();
  }

  close(): Promise<void> {
    this.#release(false);
    return closeQuietly(this.#chunks);
  }
}

/** Keeps the connections to one source under a ceiling, which each refusal lowers by one for a while. */
export class ExtraConnections {
  inUse = 0;
  readonly #source: Source;
  readonly #ceiling: number;
  /** When each refusal stops counting. */
  #retired: number[] = [];

  /** `onFree` is called when one has been given back. */
  constructor(
    source: Source,
    ceiling: number,
    private readonly onFree?: () => void,
  ) {
    this.#source = source;
    this.#ceiling = ceiling;
  }

  /** How many connections the source is thought to accept. */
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
      this.onFree?.();
    });
  }
}
