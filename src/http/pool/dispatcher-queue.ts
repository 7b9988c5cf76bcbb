// What can be known of a caller's dispatcher, whose connections may be few, and whose queue is out of sight.
import { clock } from '../../base/clock.js';
import { NoFreeConnectionError } from '../errors/transport-error.js';
import type { Dispatcher } from '../options.js';
import { describe, type Target } from '../url.js';
import { OpenReaders, Relays } from './relays.js';
import { Contention, UNREAD_AFTER, type OfferedReply, type Rule, type WaitingRequest } from './take-back.js';

/** The figures of undici's `Pool` or `Client`. An `Agent` has a set of them for each origin. */
interface Stats {
  size?: number;
  running?: number;
  queued?: number;
  connected?: boolean | number;
}

type AllStats = Stats & Record<string, Stats | undefined>;

/** A reader's request that has a connection. */
interface Holder {
  readonly origin: string;
  /** When it last moved bytes, awaited the server or was held back by a rate. */
  readonly workedAt: number;
}

/** As long as a call waits under `maxConnections` by default. */
const DEADLOCK_AFTER = 30_000;

const queues = new WeakMap<Dispatcher, DispatcherQueue>();

/** As a rule for taking back: a request that has not started may be queued, or merely slow to connect. */
export class DispatcherQueue implements Rule {
  readonly contention = new Contention(this);
  readonly readers = new OpenReaders();
  readonly #holders = new Set<Holder>();
  /** By origin, while any are running or waiting. */
  readonly #relays = new Map<string, Relays>();

  static of(dispatcher: Dispatcher): DispatcherQueue {
    const queue = queues.get(dispatcher) ?? new DispatcherQueue(dispatcher);
    queues.set(dispatcher, queue);
    return queue;
  }

  private constructor(private readonly dispatcher: Dispatcher) {}

  get #allStats(): AllStats | undefined {
    return (this.dispatcher as { stats?: AllStats }).stats;
  }

  #statsOf(origin: string): Stats {
    const all = this.#allStats;
    return all?.[origin] ?? all ?? {};
  }

  /** How many connections it has for an origin, if it is full and says so. */
  capacityIfFull(origin: string): number | undefined {
    const { size = 0, running = 0, ...stats } = this.#statsOf(origin);
    // A Client has one connection, and no count of a queue.
    const { queued = running > 0 ? size - running : 0 } = stats;
    return queued > 0 ? size - queued : undefined;
  }

  relaysTo(origin: string): Relays {
    for (const [other, relays] of this.#relays)
      if (other !== origin && relays.unused) this.#relays.delete(other);
    const relays = this.#relays.get(origin) ?? new Relays(Infinity, this.readers, this.contention);
    this.#relays.set(origin, relays);
    return relays;
  }

  /** Counts it from `start` to `end`. A socket refers to `end`, so that must keep nothing of the reader's alive. */
  track(holder: Holder): { start: () => void; end: () => void } {
    return { start: () => void this.#holders.add(holder), end: () => void this.#holders.delete(holder) };
  }

  #unreadAt(origin: string): number {
    const since = clock.now() - UNREAD_AFTER;
    return [...this.#holders].filter((holder) => holder.origin === origin && holder.workedAt < since).length;
  }

  /**
   * A dispatcher that no request has had to wait for can't be told from a boundless one, so relays may come to hold
   * all its connections, or all that unread replies don't keep. Calls `refuse` if they then stand still, while a
   * reader that may be their source waits. That reader's request must have been dispatched.
   */
  watchForDeadlock(target: Target, refuse: (error: Error) => void): (() => void) | undefined {
    const relays = this.#relays.get(target.origin);
    if (!relays?.running) return undefined;
    // An Agent may drop an origin from its figures while requests are still queued, so the last that it showed stands.
    let capacity = this.capacityIfFull(target.origin) ?? Infinity;
    const holdAll = (): boolean => {
      capacity = this.capacityIfFull(target.origin) ?? capacity;
      return relays.running + this.#unreadAt(target.origin) >= capacity;
    };
    const fault = `got no connection: all of the dispatcher's are held by unread replies, or by requests that have waited ${DEADLOCK_AFTER} ms for their bodies`;
    return relays.onStandstill(DEADLOCK_AFTER, holdAll, () =>
      refuse(
        new NoFreeConnectionError(
          `${describe(target)} ${fault}. A reader that is a request's body needs a second connection`,
        ),
      ),
    );
  }

  isStuck({ origin, deadline }: WaitingRequest, waited: number): boolean {
    if (waited < deadline) return false;
    const { queued, connected } = this.#statsOf(origin);
    const onlyConnecting = queued === 0 || connected === false;
    return !onlyConnecting;
  }

  mayTake({ origin, deadline }: WaitingRequest, _: number, reply: OfferedReply): boolean {
    if (reply.offer?.resumes !== 'by range' || reply.unreadFor < deadline) return false;
    // A Pool or a Client has one queue, whatever origin a request names.
    return reply.origin === origin || typeof this.#allStats?.size === 'number';
  }
}
