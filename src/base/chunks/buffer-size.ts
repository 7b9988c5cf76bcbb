// How large a transfer's buffers may be. Large ones save CPU time only for a transfer that fills them
// quickly, and only a few transfers of one process can do that at once.
import { performance } from 'node:perf_hooks';

/** Node's own size for a read. Every transfer starts here, and a slow one stays. */
export const MIN_BUFFER = 64 * 1024;
/** Beyond this the cost of each chunk no longer shows. */
const MAX_BUFFER = 512 * 1024;
const FILLED = 3 / 4;
/** All sizes together, as far as they are above the least. Each transfer gets its share of the process's bytes. */
const BUDGET = 8 * 2 ** 20;
/** A buffer is no larger than what its transfer moves in this many milliseconds. */
const FILL_TIME = 20;
/** The size is chosen anew after this many bytes, which a mere look at a file does not reach, or this long. */
const SAMPLE_BYTES = 4 * 2 ** 20;
const SAMPLE_TIME = 1000;

/** The bytes that all transfers of the process have moved. */
let movedByAll = 0;

/** The size of the buffers at one stage of one transfer. It holds no part of the budget that could leak. */
export class BufferSize {
  /** A power of two. */
  bytes = MIN_BUFFER;
  #moved = 0;
  #since = performance.now();
  #movedByAllBefore = movedByAll;

  /** The least that a full buffer holds, since a socket stops short where no further read would fit. */
  get filled(): number {
    return this.bytes * FILLED;
  }

  /** Says that so many bytes have passed. */
  count(bytes: number): void {
    movedByAll += bytes;
    this.#moved += bytes;
    const elapsed = performance.now() - this.#since;
    if (this.#moved < SAMPLE_BYTES && elapsed < SAMPLE_TIME) return;
    const bySpeed = (this.#moved / elapsed) * FILL_TIME;
    const byShare = (this.#moved / (movedByAll - this.#movedByAllBefore)) * BUDGET;
    this.bytes = MAX_BUFFER;
    while (this.bytes > MIN_BUFFER && !(this.bytes <= Math.min(bySpeed, byShare))) this.bytes /= 2;
    this.#moved = 0;
    this.#since += elapsed;
    this.#movedByAllBefore = movedByAll;
  }
}
