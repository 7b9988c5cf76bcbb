// The line in which a client's requests wait for one of its `maxConnections`.
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import { TICK, countWait } from '../../base/waiting/deadline.js';
import { OpenReaders, Relays } from './relays.js';
import { Contention, UNDER_MAX_CONNECTIONS, UNREAD_AFTER, type WaitingRequest } from './take-back.js';
import { NoFreeConnectionError } from '../errors/transport-error.js';
import { describe, type Target } from '../url.js';

/** The patience of a request whose `connectTimeout` is off. */
const DEFAULT_PATIENCE = 30_000;
/** An unread reply gets its chance to yield, however short `connectTimeout` is. */
const MIN_PATIENCE = UNREAD_AFTER + 2 * TICK;

/** The exchange that a slot is for. */
export interface Holder {
  /** When it last moved bytes, awaited the server or was held back by a rate. */
  readonly workedAt: number;
}

/** What a request says of itself when it asks for a slot. */
export interface Claim {
  readonly waiting: WaitingRequest;
  readonly target: Target;
  /** It follows a redirect, replaces a dead connection or resumes a download, so it has waited its turn already. */
  readonly continues: boolean;
  readonly connectTimeout: number;
}

/** A request's place: first in a line, and then among the holders. */
export interface Slot {
  holder: Holder | undefined;
  release(): void;
}

interface Ticket extends Slot {
  readonly claim: Claim;
  readonly since: number;
  readonly callTickets: CallTickets;
  grant(): void;
  refuse(error: unknown): void;
}

interface CallTickets {
  /** Those that hold a slot, or wait as the call's first. */
  readonly leading: Set<Ticket>;
  readonly extra: Set<Ticket>;
}

const isNeeded = ({ claim }: Ticket): boolean => claim.waiting.status.needed;

const firstOf = <T>(set: Set<T>): T | undefined => set.values().next().value;

/** Whether its call holds or awaits another slot. For a needed request, only other needed ones count. */
function isExtra(ticket: Ticket): boolean {
  for (const other of ticket.callTickets.leading) if (!isNeeded(ticket) || isNeeded(other)) return true;
  return false;
}

/**
 * Calls wait in order, and each one's first request goes before any extra one. An extra request becomes a first
 * when its call has no other left, so no call starves.
 */
export class Slots {
  readonly contention = new Contention(UNDER_MAX_CONNECTIONS);
  readonly readers = new OpenReaders();
  readonly relays: Relays;
  readonly size: number;
  readonly #held = new Set<Ticket>();
  /** The lines, in the order in which they are served. */
  readonly #lines = { continuing: new Set<Ticket>(), first: new Set<Ticket>(), extra: new Set<Ticket>() };
  readonly #calls = new WeakMap<object, CallTickets>();
  #workedAt = 0;
  #stopChecking: (() => void) | undefined;

  constructor(size: number) {
    this.size = size;
    this.relays = new Relays(size, this.readers, this.contention);
  }

  get full(): boolean {
    return this.#held.size >= this.size;
  }

  acquire(claim: Claim, scope: AbortScope): Promise<Slot> {
    const { call, status } = claim.waiting;
    const callTickets = this.#calls.get(call) ?? { leading: new Set(), extra: new Set() };
    this.#calls.set(call, callTickets);
    return new Promise((resolve, reject) => {
      scope.throwIfAborted();
      const stopWaiting = this.contention.wait(claim.waiting);
      let unsubscribe = ignore;
      const leaveLine = (outcome: 'served' | 'failed'): void => {
        status.leaveLine(outcome);
        stopWaiting();
        unsubscribe();
      };
      const ticket: Ticket = {
        claim,
        callTickets,
        since: clock.now(),
        holder: undefined,
        release: () => this.#remove(ticket),
        grant: () => (leaveLine('served'), resolve(ticket)),
        refuse: (error) => (leaveLine('failed'), reject(error), this.#remove(ticket)),
      };
      status.joinLine();
      unsubscribe = scope.onAbort((reason) => ticket.refuse(reason));
      if (isExtra(ticket)) for (const line of [callTickets.extra, this.#lines.extra]) line.add(ticket);
      else this.#lead(ticket);
      this.#serve();
    });
  }

  #lead(ticket: Ticket): void {
    this.#leaveLines(ticket);
    ticket.callTickets.leading.add(ticket);
    this.#lines[ticket.claim.continues ? 'continuing' : 'first'].add(ticket);
  }

  #leaveLines(ticket: Ticket): void {
    ticket.callTickets.extra.delete(ticket);
    for (const line of Object.values(this.#lines)) line.delete(ticket);
  }

  #remove(ticket: Ticket): void {
    if (this.#held.delete(ticket)) this.#workedAt = clock.now();
    this.#leaveLines(ticket);
    ticket.callTickets.leading.delete(ticket);
    const extra = [...ticket.callTickets.extra];
    const next = extra.find(isNeeded) ?? extra[0];
    if (next && !isExtra(next)) this.#lead(next);
    this.#serve();
  }

  get #next(): Ticket | undefined {
    const { continuing, first, extra } = this.#lines;
    return firstOf(continuing) ?? firstOf(first) ?? firstOf(extra);
  }

  #serve(): void {
    for (let ticket; this.#held.size < this.size && (ticket = this.#next);) {
      this.#leaveLines(ticket);
      ticket.callTickets.leading.add(ticket);
      this.#held.add(ticket);
      ticket.grant();
    }
    if (this.#next) return void (this.#stopChecking ??= countWait(() => this.#refuseStarved()));
    this.#stopChecking?.();
    this.#stopChecking = undefined;
  }

  #refuseStarved(): void {
    const now = clock.now();
    for (const { holder } of this.#held) this.#workedAt = Math.max(this.#workedAt, holder?.workedAt ?? now);
    if (now - this.#workedAt < MIN_PATIENCE) return;
    for (const ticket of Object.values(this.#lines).flatMap((line) => [...line])) {
      const { connectTimeout, target } = ticket.claim;
      const patience = connectTimeout === Infinity ? DEFAULT_PATIENCE : connectTimeout;
      if (now - Math.max(this.#workedAt, ticket.since) < patience) continue;
      ticket.refuse(
        new NoFreeConnectionError(
          `${describe(target)} got no connection: all that maxConnections allows, ${this.size}, are held, and none has ` +
            `been at work for ${patience} ms. Read or close the client's open readers, or raise maxConnections`,
        ),
      );
    }
  }
}
