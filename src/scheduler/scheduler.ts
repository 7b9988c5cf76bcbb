// Serves the reads of one reader from ranges. Each waiting read is assigned to a range, which is pulled for as long as
// it has any. A chunk goes to every read that waits for its bytes, whether or not the cache keeps it.
import { performance } from 'node:perf_hooks';
import type { Extents } from '../base/extents.js';
import { PositionIndex } from '../base/position-index.js';
import type { AbortScope } from '../base/waiting/abort.js';
import { turnIfDue } from '../base/waiting/event-loop.js';
import { clearTimeout, setImmediate, setTimeout, soon } from '../base/waiting/timers.js';
import { GRACE, type OpenRange, type Read } from './open-range.js';
import { OpenRanges, type Reads } from './open-ranges.js';
import type { Ranges } from './ranges.js';
import { NEAR } from './request-size.js';
import { WaitingRead, type Demand } from './waiting-read.js';

/** The reader's side. */
export interface Receiver {
  /** The offsets that need no request. Unset if the reader has no cache. */
  readonly cached: Extents | undefined;
  /** Sees every chunk. A promise, if one is returned, is backpressure. */
  store(position: number, chunk: Buffer): Promise<void> | undefined;
  /** No more can be fetched, ever. The receiver must call `close`. */
  onFinalFailure(error: unknown): void;
}

export class Scheduler implements Reads {
  readonly #ranges: Ranges;
  readonly #receiver: Receiver;
  readonly #open: OpenRanges;
  readonly #reads = new PositionIndex<Read>();
  /** The reads that have not been looked at yet, and those that wait for a connection, each in order of arrival. */
  readonly #arrived = new Set<Read>();
  readonly #queued = new Set<Read>();
  #serial = 0;
  readonly #planning = { soon: false, nextTurn: false };
  #graceTimer: NodeJS.Timeout | undefined;

  constructor(ranges: Ranges, connections: number, receiver: Receiver) {
    this.#ranges = ranges;
    this.#receiver = receiver;
    this.#open = new OpenRanges(ranges, connections, receiver.cached, this);
  }

  /**
   * Resolves once the demand has all that it takes, or its next byte is cached. Its first byte must not be.
   * Random reads wait a microtask first, so that those of one tick can share a request.
   */
  fetch(demand: Demand, scope?: AbortScope): Promise<void> {
    const read = new WaitingRead<OpenRange>(demand, ++this.#serial);
    this.#reads.add(read);
    this.#arrived.add(read);
    if (scope) read.follow(scope, (reason) => this.#cancel(read, reason));
    if (demand.kind === 'random') this.#planSoon();
    else this.#plan();
    return read.outcome;
  }

  get anyQueued(): boolean {
    return this.#queued.size > 0;
  }

  get lastSerial(): number {
    return this.#serial;
  }

  unassignedWithin(from: number, end: number): Read[] {
    return this.#reads.within(from, end).filter(({ range }) => !range);
  }

  reassign(read: Read): void {
    this.#unassign(read);
    this.#arrived.add(read);
    this.#planSoon();
  }

  /** It waits a turn, in which a reader that has just got a chunk can come back for the next. */
  onRoom(): void {
    if (this.#planning.nextTurn || !this.anyQueued) return;
    this.#planning.nextTurn = true;
    setImmediate(() => ((this.#planning.nextTurn = false), this.#plan()));
  }

  #planSoon(): void {
    if (this.#planning.soon) return;
    this.#planning.soon = true;
    soon(() => ((this.#planning.soon = false), this.#plan()));
  }

  /** Finds a range for every read that has none, as far as the connections allow. */
  #plan(): void {
    for (const read of this.#arrived) {
      read.alone ??= this.#reads.size === 1;
      const range = this.#open.find(read.position);
      this.#arrived.delete(read);
      if (range) this.#assign(read, range);
      else this.#queued.add(read);
    }
    for (const read of this.#queued) {
      const found = this.#open.find(read.position);
      const range = found ?? this.#open.openFor(read);
      if (!range) return this.#planAfterGrace();
      const sharing = found
        ? []
        : this.unassignedWithin(range.from, Math.min(range.end, read.position + NEAR));
      for (const one of [read, ...sharing]) this.#assign(one, range);
    }
  }

  #planAfterGrace(): void {
    if (this.#graceTimer || !this.#open.anyInGrace) return;
    this.#graceTimer = setTimeout(() => ((this.#graceTimer = undefined), this.#plan()), GRACE);
  }

  #assign(read: Read, range: OpenRange): void {
    this.#unassign(read);
    range.assign(read);
    if (!range.driven) void this.#drive(range);
  }

  #unassign(read: Read): void {
    read.range?.reads.delete(read);
    read.range = undefined;
    this.#arrived.delete(read);
    this.#queued.delete(read);
  }

  #remove(read: Read): void {
    this.#unassign(read);
    this.#reads.delete(read);
  }

  #cancel(read: Read, reason: unknown): void {
    const { range } = read;
    this.#remove(read);
    read.reject(reason);
    range?.forget(read);
    if (range?.reads.size === 0 && !range.outlivesReads) void this.#open.close(range);
    else this.onRoom();
  }

  async #drive(range: OpenRange): Promise<void> {
    range.driven = true;
    // The source's own code must not run in the middle of planning, since it may read from this reader or close it.
    await Promise.resolve();
    while (range.reads.size > 0) await (this.#open.firstReply?.advance(range) ?? this.pull(range));
    range.driven = false;
    range.leftAfter ??= this.#serial;
    this.onRoom();
  }

  /** Gets the range's next chunk and hands it out, or joins the pull in flight. It never rejects. */
  pull(range: OpenRange): Promise<void> {
    return (range.pulling ??= range.chunks
      .next()
      .then(
        (chunk) => (this.#open.isOpen(range) ? this.#deliver(range, chunk) : undefined),
        // Closing a range fails its pull, which is no failure of the source.
        (error: unknown) => (this.#open.isOpen(range) ? this.#fail(range, error) : undefined),
      )
      .then(() => {
        range.pulling = undefined;
        range.lastUsed = performance.now();
      }));
  }

  async #deliver(range: OpenRange, chunk: Buffer | null): Promise<void> {
    let complete: Read[] = [];
    range.delivering = true;
    try {
      const storing = chunk ? this.#receiver.store(range.position, chunk) : undefined;
      if (chunk) complete = this.#serve(range, chunk);
      this.#open.pulled(range);
      const closing = chunk === null || range.position >= range.end ? this.#open.close(range) : undefined;
      if (storing) await storing;
      if (closing) await closing;
      const turn = turnIfDue();
      if (turn) await turn;
      for (const read of complete) read.resolve();
    } catch (error) {
      this.#receiver.onFinalFailure(error);
      for (const read of complete) read.reject(error);
    }
    range.delivering = false;
  }

  /** Gives a chunk to the reads that wait for its bytes, and returns those that need no range any more. */
  #serve(range: OpenRange, chunk: Buffer): Read[] {
    const from = range.position;
    const complete: Read[] = [];
    let shared = false;
    let taken = 0;
    range.position += chunk.length;
    for (const read of this.#reads.within(from, range.position)) {
      const before = read.position;
      this.#reads.delete(read);
      const hasAll = read.serve(chunk, from, shared);
      shared ||= read.demand.kind !== 'random';
      taken += read.position - before;
      if (hasAll || this.#receiver.cached?.has(read.position)) {
        this.#unassign(read);
        complete.push(read);
      } else {
        this.#reads.add(read);
        if (!read.range?.covers(read.position)) this.reassign(read);
      }
    }
    range.taken += Math.min(taken, chunk.length);
    return complete;
  }

  /** A failure that may pass belongs to the range's own reads. The next one that needs those bytes asks again. */
  #fail(range: OpenRange, error: unknown): void {
    if (this.#ranges.isFinal(error)) return this.#receiver.onFinalFailure(error);
    for (const read of range.reads) {
      // No request has been made for this read yet. Closing the range gets it one.
      if (!this.#ranges.resumes && range.isLeftOverFor(read)) continue;
      this.#remove(read);
      read.reject(error);
    }
    void this.#open.close(range);
    this.#ranges.failed();
  }

  expectAll(): void {
    this.#open.expectAll();
  }

  moved(position: number): void {
    this.#open.moved(position);
  }

  /** Rejects every waiting read with `reason`, and closes every range. */
  close(reason: unknown): Promise<void> {
    clearTimeout(this.#graceTimer);
    for (const read of this.#reads.takeAll()) {
      this.#unassign(read);
      read.reject(reason);
    }
    return this.#open.closeAll();
  }
}
