// The backing for a one-shot source: pulls its chunks in order, and caches them.
import { PositionIndex } from '../../base/position-index.js';
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { Digest, digested } from '../../base/checksum/digest.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import { limited } from '../../base/chunks/size-limit.js';
import { ClosedError } from '../../base/errors.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { Positional } from '../../base/chunks/positional.js';
import type { ReaderSettings } from '../options.js';
import { PulledBytes } from './pulled-bytes.js';
import { NEAR } from '../../scheduler/request-size.js';

/** A fetch of bytes that the source has not given yet. */
interface Waiter {
  readonly position: number;
  /** The most bytes that it takes. */
  readonly most: number;
  resolve(bytes: Buffer | null): void;
  reject(error: unknown): void;
}

export interface StreamHooks {
  /** The first offset that the cursor will ask for. No byte from there on is ever dropped. */
  neededFrom(): number;
  /** Awaited when the source has ended, failed or been closed. */
  onEnd?(): Promise<void>;
  /** Called when a fetch has to read through much that it does not want. */
  onReadThrough?: (() => void) | undefined;
}

/** Stops the pulls in flight. Callers get the reader's own reason, so this one needs no stack of its own. */
const CLOSED = { error: new ClosedError('The reader is closed') };

/** The source is pulled only while a fetch waits. Its first failure is thrown to every later fetch that needs it. */
export class StreamBacking implements Positional<'stream'> {
  readonly kind = 'stream';
  /** A result of `fetch` may be overwritten by the next one. Otherwise it is the caller's. */
  readonly borrowed: boolean;
  readonly pulled: PulledBytes;
  size: number | undefined;
  failure: { error: unknown } | undefined;
  readonly #chunks: Chunks;
  readonly #hooks: StreamHooks;
  readonly #waiters = new PositionIndex<Waiter>();
  #state: 'idle' | 'pulling' | 'ended' = 'idle';
  /** The cursor is on its way to a position near the end, so it needs none of the bytes ahead of it. */
  #skippingToEnd = false;

  constructor(chunks: Chunks, settings: ReaderSettings, hooks: StreamHooks) {
    this.size = settings.size;
    this.borrowed = chunks.borrowed === true && !settings.rewindable;
    this.pulled = new PulledBytes(settings);
    const { size, maxSize, checksum } = settings;
    const held = limited(chunks, size, maxSize);
    this.#chunks = checksum ? digested(held, new Digest(checksum), size) : held;
    this.#hooks = hooks;
  }

  fetch(position: number, want: number): Promise<Buffer | null> {
    return this.pulled.readBlock(position, want) ?? this.#await(position, Infinity);
  }

  fetchAt(position: number, want: number, scope?: AbortScope): Promise<Buffer | null> {
    const kept = this.pulled.read(position, want);
    return kept ?? (scope ? this.#awaitUnlessAborted(position, want, scope) : this.#await(position, want));
  }

  /** Reads the source to its end, for a seek to `back` bytes before that. */
  async findEnd(back: number): Promise<void> {
    this.#skippingToEnd = back <= this.pulled.capacity;
    await this.#await(Infinity, 1).finally(() => (this.#skippingToEnd = false));
  }

  async #awaitUnlessAborted(position: number, most: number, scope: AbortScope): Promise<Buffer | null> {
    let unsubscribe = ignore;
    try {
      return await this.#await(position, most, (waiter) => {
        unsubscribe = scope.onAbort((reason) => this.#waiters.delete(waiter) && waiter.reject(reason));
      });
    } finally {
      unsubscribe();
    }
  }

  #await(position: number, most: number, onWaiting?: (waiter: Waiter) => void): Promise<Buffer | null> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure.error;
      if (position < this.pulled.end) throw this.pulled.gone(position);
      // A declared size is not trusted: only the source's own end shows that it is no longer than that.
      if (this.#state === 'ended') return resolve(null);
      if (position - this.pulled.end > NEAR) this.#hooks.onReadThrough?.();
      const waiter = { position, most, resolve, reject };
      this.#waiters.add(waiter);
      onWaiting?.(waiter);
      if (this.#state === 'idle') void this.#pull();
    });
  }

  async #pull(): Promise<void> {
    const { pulled } = this;
    this.#state = 'pulling';
    try {
      while (this.#waiters.size > 0) {
        const refusal = this.#skippingToEnd ? undefined : pulled.refusalToGoOn(this.#hooks.neededFrom());
        if (refusal) {
          this.#rejectAll(refusal);
          break;
        }
        const making = pulled.makeRoom();
        if (making) await making;
        const chunk = await this.#chunks.next();
        if (this.failure) throw this.failure.error;
        if (chunk === null) return await this.#end();
        const storing = pulled.append(chunk);
        if (storing) await storing;
        this.#serve(chunk);
        const turn = this.#waiters.size === 0 ? undefined : turnIfDue();
        if (turn) await turn;
      }
      this.#state = 'idle';
    } catch (error) {
      const failure = (this.failure ??= { error });
      await this.#closeSource().catch(ignore);
      this.#rejectAll(failure.error);
    }
  }

  /** Gives the latest chunk to the fetches that wait for its bytes: itself to one of them at most, and copies to the rest. */
  #serve(chunk: Buffer): void {
    const { end } = this.pulled;
    // With a cache, readAt may pull on while the cursor still holds this chunk.
    let mustCopy = this.#chunks.borrowed === true && !this.borrowed;
    for (const waiter of this.#waiters.within(end - chunk.length, end)) {
      this.#waiters.delete(waiter);
      const offset = waiter.position - (end - chunk.length);
      const whole = offset === 0 && waiter.most >= chunk.length;
      const bytes = whole ? chunk : chunk.subarray(offset, offset + waiter.most);
      waiter.resolve(mustCopy ? Buffer.from(bytes) : bytes);
      mustCopy = true;
    }
  }

  #rejectAll(error: unknown): void {
    for (const waiter of this.#waiters.takeAll()) waiter.reject(error);
  }

  async #end(): Promise<void> {
    this.size = this.pulled.end;
    await this.#closeSource();
    this.#state = 'ended';
    for (const waiter of this.#waiters.takeAll()) waiter.resolve(null);
  }

  async #closeSource(): Promise<void> {
    try {
      await this.#chunks.close();
    } finally {
      await this.#hooks.onEnd?.();
    }
  }

  /** The reader will only go forward from now on. */
  stopCaching(): void {
    this.pulled.stopCaching();
  }

  async file(extension: string): Promise<string | undefined> {
    if (!(await this.pulled.keepAllInFile())) return undefined;
    while (await this.#await(this.pulled.end, 1));
    return this.pulled.publish(extension);
  }

  async close(): Promise<void> {
    this.failure = CLOSED;
    const closingCache = this.pulled.close();
    closingCache.catch(ignore);
    await this.#closeSource().finally(() => closingCache);
  }
}
