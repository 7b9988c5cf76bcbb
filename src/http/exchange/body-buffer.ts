// Holds a reply's body between its arrival and its reading.
import { BufferSize } from '../../base/chunks/buffer-size.js';

/** What a tiny chunk counts for, since it keeps a larger buffer alive. */
const MIN_WEIGHT = 2048;

const weightOf = (chunk: Buffer): number => Math.max(chunk.length, MIN_WEIGHT);

/** Chunks between a socket that pushes and a reader that pulls. Those that came before a failure are kept. */
export class BodyBuffer {
  readonly #size = new BufferSize();
  readonly #chunks: Buffer[] = [];
  #weight = 0;
  #outcome: 'end' | { error: unknown } | undefined;
  #waiter: { resolve(chunk: Buffer | null): void; reject(error: unknown): void } | undefined;

  get empty(): boolean {
    return this.#weight === 0;
  }

  get awaited(): boolean {
    return this.#waiter !== undefined;
  }

  /** How large a chunk suits the body's speed. */
  get chunkSize(): number {
    return this.#size.bytes;
  }

  /** The socket is paused once a whole chunk is unread. */
  get full(): boolean {
    return this.#weight >= this.#size.filled;
  }

  push(chunk: Buffer): void {
    this.#size.count(chunk.length);
    if (this.#waiter) {
      this.#waiter.resolve(chunk);
      this.#waiter = undefined;
    } else {
      this.#chunks.push(chunk);
      this.#weight += weightOf(chunk);
    }
  }

  /** The first outcome stands. */
  end(): void {
    this.#outcome ??= 'end';
    this.#waiter?.resolve(null);
    this.#waiter = undefined;
  }

  fail(error: unknown): void {
    this.#outcome ??= { error };
    this.#waiter?.reject(error);
    this.#waiter = undefined;
  }

  take(): Promise<Buffer | null> {
    const chunk = this.#chunks.shift();
    if (chunk) this.#weight -= weightOf(chunk);
    if (chunk || this.#outcome === 'end') return Promise.resolve(chunk ?? null);
    if (this.#outcome) return Promise.reject(this.#outcome.error);
    return new Promise((resolve, reject) => (this.#waiter = { resolve, reject }));
  }
}
