import type { Lifetime } from './lifetime.js';

/**
 * A call that moves the cursor, written as a generator that yields whatever it must wait for. Unlike
 * an async function, it runs to its result in one go when its bytes are at hand.
 */
export type Steps<T> = Generator<Promise<unknown>, T, void>;

/** A slice that is being read from this reader's bytes. */
export interface Follower {
  /** Runs before and after each call, to bring the cursor up to date or to notice that it has moved. */
  follow(): void;
  detach(): void;
}

interface Turn {
  readonly steps: Steps<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  next?: Turn;
  waiting?: boolean;
  cancelled?: boolean;
}

/** Runs a reader's calls one at a time, in the order they were made. */
export class Turns {
  follower: Follower | undefined;
  readonly #lifetime: Lifetime;
  /** The call that is running, and through it those that wait. */
  #first: Turn | undefined;
  #last: Turn | undefined;

  constructor(lifetime: Lifetime) {
    this.#lifetime = lifetime;
  }

  get busy(): boolean {
    return this.#first !== undefined;
  }

  /** Whether a call may use the cursor directly, without taking a turn. */
  get idle(): boolean {
    return this.#first === undefined && this.follower === undefined && !this.#lifetime.closed;
  }

  run<T>(steps: Steps<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const turn: Turn = { steps, resolve, reject };
      if (this.#last) {
        this.#last = this.#last.next = turn;
      } else {
        this.#first = this.#last = turn;
        this.#drive(turn, undefined);
      }
    });
  }

  /** Gives up a call that is still waiting. It resolves to `result`, and has consumed nothing. */
  cancel<T>(steps: Steps<T>, result: T): void {
    let turn = this.#first;
    while (turn && turn.steps !== steps) turn = turn.next;
    if (!turn) return;
    // The source's own code may be the caller, from inside the very step that is to be given up.
    if (turn === this.#first && !turn.waiting) return queueMicrotask(() => this.cancel(steps, result));
    turn.cancelled = true;
    steps.return(result);
    turn.resolve(result);
    if (turn === this.#first) this.#drive(this.#shift(), undefined);
  }

  /** Runs `turn` until it waits, then those behind it. `resume` continues one that had been waiting. */
  #drive(turn: Turn | undefined, resume: (() => IteratorResult<Promise<unknown>>) | undefined): void {
    for (; turn; turn = this.#shift(), resume = undefined) {
      turn.waiting = false;
      try {
        // Throwing into the steps runs their cleanup, and they can't overrule the closing.
        if (this.#lifetime.closed) turn.steps.throw(this.#lifetime.reason);
        this.#lifetime.throwIfClosed();
        if (!resume) this.follower?.follow();
        const step = resume ? resume() : turn.steps.next();
        if (!step.done) return this.#wait(turn, step.value);
        this.follower?.follow();
        turn.resolve(step.value);
      } catch (error) {
        turn.reject(error);
      }
    }
  }

  #wait(turn: Turn, awaited: Promise<unknown>): void {
    turn.waiting = true;
    this.#lifetime.guard(awaited).then(
      () => turn.cancelled || this.#drive(turn, () => turn.steps.next()),
      (error: unknown) => turn.cancelled || this.#drive(turn, () => turn.steps.throw(error)),
    );
  }

  #shift(): Turn | undefined {
    this.#first = this.#first?.next;
    if (!this.#first) this.#last = undefined;
    return this.#first;
  }
}
