// Hands a reply's body on no faster than `maxBytesPerSecond`. Backpressure then holds the server to that.
import { performance } from 'node:perf_hooks';
import { AbortScope } from '../base/abort.js';
import { copyOf } from './net/read-buffers.js';
import type { Throttle } from './rate-limit.js';

export class ThrottledBody {
  /** A reader is waiting for the rate. */
  held = false;
  passedAt = 0;
  /** Bytes are counted, and not held back. */
  urgent = false;
  readonly #closing = new AbortScope();
  /** What is left of a chunk that was longer than a slice. */
  #rest: Buffer | undefined;

  constructor(
    private readonly pull: () => Promise<Buffer | null>,
    private readonly throttle: Throttle,
  ) {}

  async next(): Promise<Buffer | null> {
    const chunk = this.#rest ?? (await this.pull());
    if (chunk === null) return null;
    if (this.urgent) return (this.throttle.charge(chunk.length), chunk);
    const { slice } = this.throttle;
    // A copy shares no memory with the rest, so its receiver may transfer it.
    const piece = chunk.length > slice ? copyOf(chunk.subarray(0, slice)) : chunk;
    this.#rest = chunk.length > slice ? chunk.subarray(slice) : undefined;
    this.held = true;
    try {
      await this.throttle.pass(piece.length, this.#closing);
    } finally {
      this.held = false;
      this.passedAt = performance.now();
    }
    return piece;
  }

  close(reason: Error): void {
    this.#closing.abort(reason);
  }
}
