// A request whose body is a stream may be fed by a reader that needs one of the same connections. It can't be taken
// back once it has begun, so such relays leave a connection to each open reader, or half of all to the readers together.
import { TICK, countWait } from '../../base/waiting/deadline.js';
import type { AbortScope } from '../../base/waiting/abort.js';
import { Gate } from '../../base/waiting/gate.js';
import { clock } from '../../base/clock.js';
import type { Contention } from './take-back.js';

/** The readers that are open on one pool or dispatcher. */
export class OpenReaders {
  count = 0;
  readonly #onClose = new Set<() => void>();

  /** Returns the way to say that it is closed. */
  add(): () => void {
    this.count++;
    return () => {
      this.count--;
      this.#onClose.forEach((listener) => listener());
    };
  }

  onClose(listener: () => void): () => void {
    this.#onClose.add(listener);
    return () => void this.#onClose.delete(listener);
  }
}

/** A relay that has been let in. */
export interface Relay {
  /** When its exchange last moved bytes. */
  workedAt: () => number;
  leave(): void;
}

/** The relays that compete for one set of connections. */
export class Relays {
  readonly #gate = new Gate(() => this.limit);
  readonly #running = new Set<Relay>();
  /** How many more are let in, since those that run were only waiting for them. */
  #allowance = 0;

  /** `capacity` is the number of connections, which a dispatcher shows only once it is full. */
  constructor(
    public capacity: number,
    private readonly readers: OpenReaders,
    private readonly contention: Contention,
  ) {}

  get limit(): number {
    const { capacity } = this;
    if (this.readers.count === 0) return Infinity;
    return Math.max(capacity - this.readers.count, Math.floor(capacity / 2), 1) + this.#allowance;
  }

  get running(): number {
    return this.#gate.inside;
  }

  get unused(): boolean {
    return this.running === 0 && !this.#gate.anyWaiting;
  }

  async enter(scope: AbortScope, deadline: number): Promise<Relay> {
    const unsubscribe = this.readers.onClose(() => this.#gate.admit());
    const stopWatching = this.running < this.limit ? undefined : this.#admitOnStandstill(deadline);
    try {
      await this.#gate.enter(scope);
    } finally {
      unsubscribe();
      stopWatching?.();
    }
    const relay: Relay = {
      workedAt: () => clock.now(),
      leave: () => {
        if (!this.#running.delete(relay)) return;
        if (this.#running.size === 0) this.#allowance = 0;
        this.#gate.leave();
      },
    };
    this.#running.add(relay);
    return relay;
  }

  /** Streams may depend on each other, as the branches of a tee do. If nothing moves, and no connection is wanted, one more goes. */
  #admitOnStandstill(deadline: number): () => void {
    return this.onStandstill(
      deadline,
      () => !this.contention.anyWaiting,
      () => {
        this.#allowance++;
        this.#gate.admit();
      },
    );
  }

  /** Calls `action` each time that no relay has moved for `patience`, while `holds`. Returns the way to stop. */
  onStandstill(patience: number, holds: () => boolean, action: () => void): () => void {
    let still = 0;
    return countWait((elapsed) => {
      const moving = [...this.#running].some((relay) => clock.now() - relay.workedAt() < 2 * TICK);
      still = moving || !holds() ? 0 : still + elapsed;
      if (still < patience) return;
      still = 0;
      action();
    });
  }
}
