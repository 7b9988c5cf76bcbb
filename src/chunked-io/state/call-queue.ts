// Keeps a reader's overlapping calls in the order they were made.
import { soon } from '../../base/waiting/timers.js';
import type { Lifetime } from './lifetime.js';

/**
 * A call that moves the cursor, written as a generator that yields whatever it must wait for. Unlike
 * an async function, it runs to its result in one go when its bytes are at hand.
 */
export type Steps<T> = Generator<Promise<unknown>, T, void>;

/** A slice that is being read from this reader's bytes. */
export interface OpenSlice {
  /** Runs before and after each call, to bring the cursor up to date or to notice that it has moved. */
  follow(): void;
  detach(): void;
}

interface QueuedCall {
  readonly steps: Steps<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  next?: QueuedCall;
  waiting?: boolean;
  cancelled?: boolean;
}

/** Runs a reader's calls one at a time, in the order they were made. */
export class CallQueue {
  openSlice: OpenSlice | undefined;
  /** Runs once, when the call that is running has ended. */
  beforeNextCall: (() => void) | undefined;
  readonly #lifetime: Lifetime;
  /** The call that is running, and through it those that wait. */
  #first: QueuedCall | undefined;
  #last: QueuedCall | undefined;

  constructor(lifetime: Lifetime) {
    this.#lifetime = lifetime;
  }

  get busy(): boolean {
    return this.#first !== undefined;
  }

  /** Whether a call may use the cursor directly, without being queued. */
  get idle(): boolean {
    return this.#first === undefined && this.openSlice === undefined && !this.#lifetime.closed;
  }

  run<T>(steps: Steps<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const call: QueuedCall = { steps, resolve, reject };
      if (this.#last) {
        this.#last = this.#last.next = call;
      } else {
        this.#first = this.#last = call;
        this.#drive(call, undefined);
      }
    });
  }

  /** Gives up a call that is still waiting. It resolves to `result`, and has consumed nothing. */
  cancel<T>(steps: Steps<T>, result: T): void {
    let call = this.#first;
    while (call && call.steps !== steps) call = call.next;
    if (!call) return;
    // The source's own code may be the caller, from inside the very step that is to be given up.
    if (call === this.#first && !call.waiting) return soon(() => this.cancel(steps, result));
    call.cancelled = true;
    steps.return(result);
    call.resolve(result);
    if (call === this.#first) this.#drive(this.#shift(), undefined);
  }

  /** Runs `call` until it waits, then those behind it. `resume` continues one that had been waiting. */
  #drive(call: QueuedCall | undefined, resume: (() => IteratorResult<Promise<unknown>>) | undefined): void {
    for (; call; call = this.#shift(), resume = undefined) {
      call.waiting = false;
      try {
        // Throwing into the steps runs their cleanup, and they can't overrule the closing.
        if (this.#lifetime.closed) call.steps.throw(this.#lifetime.reason);
        this.#lifetime.throwIfClosed();
        if (!resume) this.openSlice?.follow();
        const step = resume ? resume() : call.steps.next();
        if (!step.done) return this.#wait(call, step.value);
        this.openSlice?.follow();
        call.resolve(step.value);
      } catch (error) {
        call.reject(error);
      }
    }
  }

  #wait(call: QueuedCall, awaited: Promise<unknown>): void {
    call.waiting = true;
    this.#lifetime.guard(awaited).then(
      () => call.cancelled || this.#drive(call, () => call.steps.next()),
      (error: unknown) => call.cancelled || this.#drive(call, () => call.steps.throw(error)),
    );
  }

  #shift(): QueuedCall | undefined {
    this.beforeNextCall?.();
    this.beforeNextCall = undefined;
    this.#first = this.#first?.next;
    if (!this.#first) this.#last = undefined;
    return this.#first;
  }
}
