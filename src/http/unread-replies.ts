// Keeps our own unread replies from blocking our own requests: one that can be asked for again gives its
// connection up to a request that waits.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from '../base/timers.js';
import type { Dispatcher } from './options.js';

/** A reply counts as unread after this long. A reader that is merely busy with a chunk is back sooner. */
export const UNREAD_AFTER = 300;
/** A request that has had no answer for this long may be stuck behind a reply, and not just far away. */
const STUCK_AFTER = 1500;
/** undici gives up connecting after 10 s. A request that is unstarted for longer is in some queue for sure. */
const SURELY_QUEUED_AFTER = 12_000;

/** How the rest of a reply is had again once it has yielded. */
export type WayBack = 'by range' | 'from the start';

/** A reply that holds a connection. */
export interface Yielding {
  readonly origin: string;
  /** Gives the connection up if the rest can be asked for again and nobody is reading it. Says whether it did. */
  yieldIfUnread(): boolean;
}

/** Replies that may yield, and that may stand in the way of the same requests. */
export type Rivals = Set<Yielding>;

const byDispatcher = new WeakMap<Dispatcher, Rivals>();

function rivalsIn(dispatcher: Dispatcher): Rivals {
  const rivals = byDispatcher.get(dispatcher) ?? new Set();
  byDispatcher.set(dispatcher, rivals);
  return rivals;
}

function yieldOne(rivals: Rivals, origin?: string): boolean {
  for (const reply of rivals)
    if ((origin ?? reply.origin) === reply.origin && reply.yieldIfUnread()) return true;
  return false;
}

interface Stats {
  queued?: number;
  connected?: boolean | number;
}

/** Whether the figures of undici's `Agent`, `Pool` or `Client` show that a request waits only for a slow server. */
function isConnecting(dispatcher: Dispatcher, origin: string): boolean {
  const { stats } = dispatcher as { stats?: Stats & Record<string, Stats | undefined> };
  const { queued, connected } = stats?.[origin] ?? stats ?? {};
  return queued === 0 || connected === false;
}

/**
 * One exchange's part in this. Until its head has come, it has unread replies make way: those of the same call,
 * with which a server's only worker may be busy, and those of other calls only while it is in a dispatcher's
 * queue. A slow server is no reason to take from another call, whose URL may have expired.
 */
export class RightOfWay {
  /** Its own reply may make way in turn. */
  offered = false;
  readonly #since = performance.now();
  #started = false;
  #timer: NodeJS.Timeout | undefined = this.#askAfter(STUCK_AFTER);

  constructor(
    private readonly own: Yielding,
    private readonly ofCall: Rivals,
    private readonly dispatcher: Dispatcher | undefined,
  ) {}

  #askAfter(delay: number): NodeJS.Timeout {
    return setTimeout(() => {
      const yielded = yieldOne(this.ofCall) || this.#clearQueue();
      // A dispatcher may start, or even answer, the request at once.
      if (this.#timer) this.#timer = this.#askAfter(yielded ? STUCK_AFTER : UNREAD_AFTER);
    }, delay).unref();
  }

  #clearQueue(): boolean {
    const { dispatcher, own } = this;
    if (!dispatcher || this.#started) return false;
    const rivals = rivalsIn(dispatcher);
    if (!isConnecting(dispatcher, own.origin) && yieldOne(rivals, own.origin)) return true;
    return performance.now() - this.#since > SURELY_QUEUED_AFTER && yieldOne(rivals);
  }

  started(): void {
    this.#started = true;
  }

  answered(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** A caller's dispatcher queues other calls by the caller's choice, which is not worth a file's start again. */
  offer(wayBack: WayBack): void {
    this.offered = true;
    this.ofCall.add(this.own);
    if (this.dispatcher && wayBack === 'by range') rivalsIn(this.dispatcher).add(this.own);
  }

  end(): void {
    this.answered();
    this.offered = false;
    this.ofCall.delete(this.own);
    if (this.dispatcher) rivalsIn(this.dispatcher).delete(this.own);
  }
}
