// How many parts are sent at once: `concurrency`, or fewer for a while after the store has said that it is busy.
import { Gate } from '../base/waiting/gate.js';

/** One more is tried after each part in flight has been replaced this often. A try that is refused costs a retry. */
const ROUNDS_BEFORE_WIDENING = 2;

export class SendWindow {
  #width: number;
  #storedSinceChange = 0;
  /** The parts that were refused, and are not stored yet. They must not be the ones to try a wider window. */
  readonly #refused = new Set<number>();
  readonly gate = new Gate(() => this.#width);

  constructor(private readonly concurrency: number) {
    this.#width = concurrency;
  }

  /** Call it while the refused try is still inside the gate. The next one then waits for another part to end. */
  narrow(part: number): void {
    this.#refused.add(part);
    this.#width = Math.max(1, Math.min(this.#width, this.gate.inside - 1));
    this.#storedSinceChange = 0;
  }

  noteStored(part: number): void {
    this.#refused.delete(part);
    if (this.#width === this.concurrency || this.#refused.size > 0) return;
    if (++this.#storedSinceChange < this.#width * ROUNDS_BEFORE_WIDENING) return;
    this.#width++;
    this.#storedSinceChange = 0;
    this.gate.admit();
  }
}
