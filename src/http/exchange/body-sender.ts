// Feeds a request's body to undici, within `maxBytesPerSecond`, and lets `readTimeout` see a slow link move.
import { AbortScope } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import type { Traffic } from '../events.js';
import { NOT_WANTED } from '../socket/undici.js';
import type { Throttle } from './rate-limit.js';
import type { Body, Request } from './request.js';
import { Watchdog } from './watchdog.js';

/** Progress shows after each slice. The least passes a slow link in seconds, and the most costs a fast one nothing. */
const MIN_SLICE = 16 * 1024;
const MAX_SLICE = 256 * 1024;
/** A slice is this fraction of what has gone out since one took longer than `SLOW_SLICE` milliseconds. */
const SLICE_GROWTH = 1 / 8;
const SLOW_SLICE = 250;
/** While no slice is taken, the kernel is asked this often within one `readTimeout`. */
const CHECKS = 4;
/** A kernel takes more when about a third of its buffer is free, so all of it drains in so many such waits. */
const WAITS_TO_DRAIN = 3;

/** What sending a body needs of its exchange. */
interface SendingHooks {
  /** Bytes have gone to the socket, or further. */
  onProgress(): unknown;
  onFailure(error: unknown): void;
  unacknowledgedBytes(): Promise<number | undefined> | undefined;
}

export class BodySender {
  /** Part of the body has gone out, and not all of it. */
  cutOff = false;
  waitingFor: 'source' | 'rate' | 'link' = 'link';
  /** When bytes were last handed to the socket. */
  sentAt = 0;
  readonly #scope = new AbortScope();
  readonly #checking = new Watchdog(() => void this.#checkLink());
  readonly #checkEvery: number;
  /** What the kernel last said, if it has been asked since `sentAt`. */
  #unacknowledged: number | undefined;
  #longestWait = 0;
  #sentQuickly = 0;
  /** The length of a body that undici sends by itself, in one piece. */
  #plainLength = 0;

  constructor(
    private readonly traffic: Traffic,
    private readonly throttle: Throttle | undefined,
    readTimeout: number,
    private readonly hooks: SendingHooks,
  ) {
    this.#checkEvery = readTimeout / CHECKS;
  }

  /** The body as undici takes it. */
  open({ body, headers }: Request): string | AsyncIterable<Uint8Array> {
    const content = (body as Body).open();
    const length = Number(headers['content-length'] ?? Infinity);
    if (typeof content !== 'string') return this.#slices(content, length);
    if (this.throttle) return this.#slices([Buffer.from(content)], length);
    this.#plainLength = length;
    return content;
  }

  /** The request is going out. */
  started(): void {
    if (this.#plainLength > 0) this.#handOver(this.#plainLength);
  }

  async *#slices(
    content: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
    length: number,
  ): AsyncGenerator<Uint8Array> {
    if (this.#scope.aborted) return;
    let unsent = length;
    try {
      this.cutOff = unsent > 0;
      this.waitingFor = 'source';
      for await (const chunk of content) {
        for (let at = 0; at < chunk.length && !this.#scope.aborted;) {
          const slice = chunk.subarray(at, (at += this.#sliceSize));
          this.waitingFor = 'rate';
          if (this.throttle) await this.throttle.pass(slice.length, this.#scope);
          this.cutOff = (unsent -= slice.length) > 0;
          this.#handOver(slice.length);
          yield slice;
          const wait = clock.now() - this.sentAt;
          this.#longestWait = Math.max(this.#longestWait, wait);
          this.#sentQuickly = wait > SLOW_SLICE ? 0 : this.#sentQuickly + slice.length;
        }
        if (this.#scope.aborted) return;
        this.waitingFor = 'source';
      }
      this.cutOff = false;
      this.#handOver(0);
    } catch (error) {
      this.hooks.onFailure(error);
      throw error;
    }
  }

  get #sliceSize(): number {
    const size = Math.max(MIN_SLICE, Math.floor(this.#sentQuickly * SLICE_GROWTH));
    return Math.min(size, MAX_SLICE, this.throttle?.slice ?? Infinity);
  }

  #handOver(bytes: number): void {
    if (this.#scope.aborted) return;
    this.traffic.bytes += bytes;
    this.waitingFor = 'link';
    this.sentAt = clock.now();
    this.#unacknowledged = undefined;
    this.#checking.start(this.#checkEvery);
    this.hooks.onProgress();
  }

  /** The kernel may hold more than a slow link carries in one `readTimeout`. While that drains, the link is alive. */
  async #checkLink(): Promise<void> {
    if (this.waitingFor !== 'link') return;
    const { sentAt } = this;
    const queued = await this.hooks.unacknowledgedBytes();
    if (sentAt !== this.sentAt || this.#scope.aborted) return;
    // At the first look, a queue that is not empty counts as moving.
    const moving =
      queued === undefined
        ? clock.now() - sentAt < WAITS_TO_DRAIN * this.#longestWait
        : queued !== (this.#unacknowledged ?? 0);
    this.#unacknowledged = queued;
    if (moving) this.hooks.onProgress();
    if (queued ?? moving) this.#checking.start(this.#checkEvery);
  }

  stop(): void {
    this.#checking.dispose();
    this.#scope.abort(NOT_WANTED);
  }
}
