// A reply's body on its way from undici to its reader: buffered, within `maxBytesPerSecond`, and watched for use.
import { markAsUntransferable } from '../../base/builtins.js';
import { AbortScope, underSignals } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import type { RequestStatus } from '../../base/waiting/request-status.js';
import { BodyBuffer } from './body-buffer.js';
import { copyOf } from '../socket/read-buffers.js';
import type { Throttle } from './rate-limit.js';

export class ReplyBody {
  readonly buffer = new BodyBuffer();
  /** The bytes that the server still owes, or `Infinity` if it has not said. */
  toCome = Infinity;
  /** Bytes count toward the rate, and don't wait for it. */
  urgent = false;
  /** A reader is waiting for the rate. Backpressure then holds the server to it. */
  held = false;
  /** How many bytes have come. */
  received = 0;
  /** When a chunk last came. */
  receivedAt = 0;
  #readAt = 0;
  /** What is left of a chunk that was longer than the rate's slice. */
  #rest: Buffer | undefined;
  /** Bytes that have come, and have not counted toward the rate yet. */
  #uncounted = 0;
  readonly #closing = new AbortScope();

  /** `onStarved` is called when a reader has to wait for the server. */
  constructor(
    private readonly throttle: Throttle | undefined,
    private readonly scope: AbortScope,
    private readonly status: RequestStatus | undefined,
    private readonly onStarved: () => void,
  ) {}

  /** When someone last read it, or waited to. */
  get readAt(): number {
    return this.buffer.awaited || this.held ? clock.now() : this.#readAt;
  }

  /** The head has come. */
  begin(length: number | undefined): void {
    this.toCome = length ?? Infinity;
    this.#readAt = clock.now();
  }

  /**
   * The parser may still need what follows a chunk in its buffer, so such a buffer must not be transferred. On our
   * own socket nothing follows the chunks of a body of known length.
   */
  receive(chunk: Buffer, fromOwnSocket: boolean): void {
    const followed = chunk.byteOffset + chunk.length < chunk.buffer.byteLength;
    if (followed && (!fromOwnSocket || this.toCome === Infinity)) markAsUntransferable(chunk.buffer);
    this.toCome -= chunk.length;
    this.received += chunk.length;
    this.#uncounted += chunk.length;
    this.receivedAt = clock.now();
    if (this.buffer.awaited) this.#readAt = this.receivedAt;
    this.buffer.push(chunk);
  }

  next(): Promise<Buffer | null> {
    return this.throttle ? this.#nextSlice(this.throttle) : this.#take();
  }

  #take(): Promise<Buffer | null> {
    this.#readAt = clock.now();
    if (this.buffer.empty) this.onStarved();
    return this.buffer.take();
  }

  async #nextSlice(throttle: Throttle): Promise<Buffer | null> {
    const chunk = this.#rest ?? (await this.#take());
    if (chunk === null) return null;
    if (this.urgent) return (this.#chargeUncounted(), chunk);
    this.#rest = chunk.length > throttle.slice ? chunk.subarray(throttle.slice) : undefined;
    // A copy shares no memory with the rest, so its receiver may transfer it.
    const slice = this.#rest ? copyOf(chunk.subarray(0, throttle.slice)) : chunk;
    this.held = true;
    try {
      await underSignals([this.scope, this.#closing], (scope) =>
        throttle.pass(slice.length, scope, this.status),
      );
      this.#uncounted -= slice.length;
    } finally {
      this.held = false;
      this.#readAt = clock.now();
    }
    return slice;
  }

  #chargeUncounted(): void {
    if (this.#uncounted > 0) this.drop(this.#uncounted);
    this.#uncounted = 0;
  }

  /** Bytes that nobody waits for have used the link too, so later ones make up for them. */
  drop(bytes: number): void {
    this.throttle?.charge(bytes);
  }

  /** Nobody will read the rest. */
  abandon(reason: Error): void {
    this.#closing.abort(reason);
    this.#chargeUncounted();
  }
}
