// Runs a few reads of a file at once, so that thousands of others can wait without a buffer each.
import { ignore } from '../waiting/abort.js';

/** Enough to keep Node's threads busy. */
const LANES = 16;

export class ReadLanes {
  /** The last read of each lane. None rejects. */
  readonly #tails: Promise<void>[] = [];

  run<T>(read: () => Promise<T>): Promise<T> {
    const before = this.#tails.length < LANES ? undefined : this.#tails.shift();
    const reading = (before ?? Promise.resolve()).then(read);
    this.#tails.push(reading.then(ignore, ignore));
    return reading;
  }

  /** Resolves when the reads so far have settled. */
  settled(): Promise<unknown> {
    return Promise.all(this.#tails);
  }
}
