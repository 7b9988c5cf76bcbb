// The input of a decompressor: chunks that can be looked into, and put back.
import { NO_BYTES, type Chunks } from '../chunks/chunks.js';

/** The data is not what its format demands. Whoever asked for the inflating gives it its public form. */
export class BadCompression extends Error {
  /** The data may be sound as far as it goes. */
  readonly cutShort: boolean;

  constructor(reason: string, cutShort: boolean, options?: ErrorOptions) {
    super(reason, options);
    this.cutShort = cutShort;
  }
}

export const cutShort = (): BadCompression => new BadCompression('it is cut short', true);

export class CompressedInput {
  /** Bytes that have been pulled, and not consumed. */
  atHand = NO_BYTES;
  readonly #source: Pick<Chunks, 'next'>;
  #ended = false;

  constructor(source: Pick<Chunks, 'next'>) {
    this.#source = source;
  }

  /** Waits until `count` bytes are at hand. Resolves with false if the input ends first. */
  async has(count: number): Promise<boolean> {
    while (this.atHand.length < count && !this.#ended) {
      // The source may refill its buffer, so the few bytes that are left are copied first.
      const left = Buffer.from(this.atHand);
      const chunk = await this.#source.next();
      this.#ended = chunk === null;
      this.atHand = chunk && left.length === 0 ? chunk : Buffer.concat([left, chunk ?? NO_BYTES]);
    }
    return this.atHand.length >= count;
  }

  /** Consumes bytes that are at hand. They are good until the next wait. */
  take(count: number): Buffer {
    const taken = this.atHand.subarray(0, count);
    // Even an empty view would break if the taken bytes were transferred to a worker.
    this.atHand = count < this.atHand.length ? this.atHand.subarray(count) : NO_BYTES;
    return taken;
  }

  async read(count: number): Promise<Buffer> {
    if (!(await this.has(count))) throw cutShort();
    return this.take(count);
  }

  /** Consumes bytes up to the first that passes `test`. Resolves with false if there is none. */
  async skipUntil(test: (byte: number) => boolean): Promise<boolean> {
    while (await this.has(1)) {
      const index = this.atHand.findIndex(test);
      this.take(index < 0 ? this.atHand.length : index);
      if (index >= 0) return true;
    }
    return false;
  }
}
