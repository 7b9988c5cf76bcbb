// Lets a loop sleep until something that it watches has changed.
import { ignore } from './abort.js';

/** It has one waiter at a time, and a wake-up with no waiter is lost. So look at the state first, and then wait. */
export class Latch {
  #resolve: (value: undefined) => void = ignore;

  readonly wake = (): void => this.#resolve(undefined);

  wait(): Promise<undefined> {
    return new Promise((resolve) => (this.#resolve = resolve));
  }

  /** Settles as `work` does, or gives `undefined` if it is woken first. */
  unlessWoken<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      this.#resolve = resolve;
      work.then(resolve, reject);
    });
  }
}
