// The work that closing a client waits for.
import { AsyncLocalStorage } from 'node:async_hooks';

export class Outstanding {
  readonly #pending = new Set<Promise<unknown>>();
  /** Enabled only while an excused callback runs, since before Node 24 it slows every promise of the process. */
  readonly #insideCallback = new AsyncLocalStorage<{ running: boolean }>();
  #callbacks = 0;

  add(work: Promise<unknown>): void {
    const done = (): boolean => this.#pending.delete(work);
    this.#pending.add(work);
    work.then(done, done);
  }

  /** Wraps a callback that the work waits for. If it calls `settled()`, however indirectly, that does not wait in turn. */
  excusing(callback: () => unknown): () => Promise<void> {
    return async () => {
      const call = { running: true };
      this.#callbacks++;
      try {
        await this.#insideCallback.run(call, callback);
      } finally {
        call.running = false;
        if (--this.#callbacks === 0) this.#insideCallback.disable();
      }
    };
  }

  /** Resolves once nothing is left, including what is added meanwhile. */
  async settled(): Promise<void> {
    if (this.#insideCallback.getStore()?.running) return;
    while (this.#pending.size > 0) await Promise.allSettled(this.#pending);
  }
}
