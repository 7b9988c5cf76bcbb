// Lets only so many through at once, and has the others wait in order.
import type { AbortScope } from './abort.js';

export class Gate {
  /** How many have entered, and not left. */
  inside = 0;
  readonly #waiting = new Set<() => void>();

  /** Whoever raises the `limit` must call `admit`. */
  constructor(private readonly limit: () => number) {}

  get anyWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** Resolves once it is the caller's turn, who must then `leave`. */
  enter(scope: AbortScope): Promise<void> {
    return new Promise((resolve, reject) => {
      scope.throwIfAborted();
      const pass = (): void => (unsubscribe(), resolve());
      const unsubscribe = scope.onAbort((reason) => (this.#waiting.delete(pass), reject(reason)));
      this.#waiting.add(pass);
      this.admit();
    });
  }

  leave(): void {
    this.inside--;
    this.admit();
  }

  async through<T>(scope: AbortScope, work: () => Promise<T>): Promise<T> {
    await this.enter(scope);
    try {
      return await work();
    } finally {
      this.leave();
    }
  }

  admit(): void {
    for (const pass of this.#waiting) {
      if (this.inside >= this.limit()) return;
      this.#waiting.delete(pass);
      this.inside++;
      pass();
    }
  }
}
