// A reader's position, and the buffer that every read method works on.

// The global Buffer is behind a getter, which shows in small reads.
import { Buffer, constants } from 'node:buffer';
import { NO_BYTES } from '../../base/chunks/chunks.js';
import { NotRewindableError, TooLargeError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { AbortScope } from '../../base/waiting/abort.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { Backing } from '../backings/backing.js';
import { HEAD_LENGTH } from '../backings/pulled-bytes.js';
import { CallQueue, type Steps } from './call-queue.js';
import type { Lifetime } from './lifetime.js';

/** Up to here V8 keeps a new buffer on its own heap, and a loop fills it faster than a call into Node. */
const SMALL_COPY = 64;
/** A read of more than this leaves the scratch buffer, so that a reader that then idles does not hold it. */
const LARGE_READ = 128 * 1024;
/** A read of more than this is given the scratch buffer itself, and no copy. */
const HUGE_READ = 4 * 2 ** 20;

/**
 * The position, and the bytes at hand around it. Every read method and iterator works on these, and
 * consumes nothing until it has all it needs. Methods that move the cursor belong inside a queued call.
 */
export class Cursor {
  /** The bytes at hand: a chunk as it came, or several joined in the scratch buffer. */
  bytes = NO_BYTES;
  /** The offset of `bytes[0]`. */
  base = 0;
  /** The first bytes of the content as far as they have been seen, for its byte-order mark. */
  readonly head: number[] = [];
  readonly queue: CallQueue;
  rewindable: boolean;
  #settledStart = 0;
  /** Set by `skipLater`, until somebody needs the position. */
  #owedSkip: (() => void) | undefined;
  /** Unset once the reader is closed, so that a closed reader keeps nothing of its source. */
  #backing: Backing | undefined;
  #sizeAtClose: number | undefined;
  #held: number | undefined;
  /** The buffer in which chunks are joined. Set while `bytes` lie in it. */
  #scratch: Buffer | undefined;
  /** The last scratch buffer, for reuse unless the collector takes it first. */
  #spare: WeakRef<Buffer> | undefined;
  #unqueuedReads = 0;
  #end = Infinity;
  #filling: Promise<void> | undefined;
  #fetchFailure: { error: unknown } | undefined;

  constructor(
    makeBacking: (cursor: Cursor) => Backing,
    readonly lifetime: Lifetime,
    rewindable: boolean,
    onEnd: ((failure: { error: unknown } | undefined) => void) | undefined,
  ) {
    this.queue = new CallQueue(lifetime);
    this.rewindable = rewindable;
    const backing = (this.#backing = makeBacking(this));
    lifetime.defer(() => {
      this.queue.openSlice?.detach();
      this.#jump(this.handedOut);
      this.#sizeAtClose = backing.size;
      this.#backing = this.#filling = this.#fetchFailure = undefined;
      const failure = (backing.kind === 'local' ? undefined : backing.failure) ?? lifetime.abort;
      const closing = backing.close();
      onEnd?.(failure);
      return closing;
    });
  }

  /** Throws once the reader is closed. */
  get backing(): Backing {
    if (this.#backing) return this.#backing;
    throw this.lifetime.reason;
  }

  get size(): number | undefined {
    return this.#backing ? this.#backing.size : this.#sizeAtClose;
  }

  /** The offset after the last byte at hand. */
  get afterAtHand(): number {
    return this.base + this.bytes.length;
  }

  /** Every use of the position goes through this pair, so none can miss a skip that is owed. */
  get #start(): number {
    this.settle();
    return this.#settledStart;
  }

  set #start(index: number) {
    this.settle();
    this.#settledStart = index;
  }

  /** The position, as an index into `bytes`. */
  get start(): number {
    return this.#start;
  }

  get position(): number {
    return this.base + this.#start;
  }

  /** The position as the caller sees it: a call that is still gathering has not moved it. */
  get handedOut(): number {
    return this.#held ?? this.position;
  }

  get available(): number {
    return this.bytes.length - this.#start;
  }

  requireRewindable(action: string): void {
    if (this.rewindable) return;
    throw new NotRewindableError(
      `${action} needs a rewindable reader: this one has rewindable: false, is a slice, or belongs to a stream`,
    );
  }

  /** Awaits a read that is not queued. It keeps the cache until it is done, and rejects at once on close. */
  outsideQueue<T>(reading: Promise<T>): Promise<T> {
    this.#unqueuedReads++;
    return this.lifetime.guard(reading).finally(() => {
      if (--this.#unqueuedReads === 0 && !this.rewindable) this.#stopCaching();
    });
  }

  /** Fetches for a read that goes on in order and leaves the position alone. It may get more than it wants. */
  async fetchAside(position: number, want: number, scope?: AbortScope): Promise<Buffer | null> {
    const { backing } = this;
    if (backing.kind !== 'stream') return backing.fetch(position, want, scope);
    // A bounded cache may have dropped the bytes that are at hand.
    const index = position - this.base;
    const atHand = index >= 0 && index < this.bytes.length;
    backing.pulled.requireKept(position, this.handedOut, atHand);
    return atHand
      ? Buffer.from(this.bytes.subarray(index, index + want))
      : backing.fetchAt(position, want, scope);
  }

  /** A view of the bytes at hand from `position`, if that lies ahead of the cursor and among them. */
  viewAt(position: number): Buffer | undefined {
    const index = position - this.base;
    const usable = index >= this.#start && index < this.bytes.length && !this.queue.beforeNextCall;
    return usable ? this.bytes.subarray(index) : undefined;
  }

  /** Forgets the bytes at hand if any of them have proved wrong. A call that is running still has its offsets in them. */
  dropSpoiled({ from, end }: Extent): void {
    const drop = (): void => {
      if (from < this.afterAtHand && this.base < end) this.#jump(this.position);
      this.head.length = Math.min(this.head.length, from);
    };
    if (this.queue.busy) this.queue.beforeNextCall = drop;
    else drop();
  }

  /** Whether `error` has proved some of the source's earlier bytes wrong. */
  isSpoiledBy(error: unknown): boolean {
    return this.#backing?.kind !== 'stream' && this.#backing?.spoilsBytes(error) === true;
  }

  /** Whether `error` is the last failure of a source that the next read would ask again. */
  mayRecoverFrom(error: unknown): boolean {
    const failure = this.#fetchFailure;
    return failure !== undefined && failure.error === error && this.#backing?.kind === 'ranges';
  }

  /** Nobody will go back any more. */
  forgoRewinding(): void {
    this.rewindable = false;
    if (this.#unqueuedReads === 0) this.#stopCaching();
  }

  #stopCaching(): void {
    if (this.#backing?.kind !== 'local') this.#backing?.stopCaching();
  }

  /** Whether the bytes at hand may be a source's buffer, which it refills at the next fetch. */
  get #borrowed(): boolean {
    return this.backing.kind === 'stream' && this.backing.borrowed;
  }

  /** Waits for more bytes. Returns false at the end, and true when it is worth looking again. */
  *more(want: number = 1): Steps<boolean> {
    const filling = this.fill(want);
    if (filling) yield filling;
    return filling !== undefined;
  }

  /** Waits until `count` bytes are at hand, or the end. Returns how many of them there are. */
  *need(count: number): Steps<number> {
    while (this.available < count && (yield* this.more(count - this.available)));
    return Math.min(count, this.available);
  }

  /** Waits for one more byte of `head`, wherever the position is. Returns false if there is none. */
  *moreHead(): Steps<boolean> {
    if (this.head.length >= this.#end) return false;
    yield (this.#filling ??= this.#fetch(this.head.length, 1));
    return true;
  }

  /** Starts or joins the fetch of the bytes after those at hand. There is none at the end. */
  fill(want: number): Promise<void> | undefined {
    const next = this.afterAtHand;
    return next < this.#end ? (this.#filling ??= this.#fetch(next, want)) : undefined;
  }

  #fetch(position: number, want: number): Promise<void> {
    if (this.#borrowed && !this.#scratch) this.#gather(0);
    const filling: Promise<void> = this.backing.fetch(position, want).then(
      (chunk) => {
        if (this.#filling === filling) this.#filling = undefined;
        if (chunk === null) this.#end = this.size ?? position;
        else if (!this.lifetime.closed) this.#accept(position, chunk);
        return turnIfDue();
      },
      (error: unknown) => {
        if (this.#filling === filling) this.#filling = undefined;
        this.#fetchFailure = { error };
        throw error;
      },
    );
    return filling;
  }

  /** Keeps what the chunk adds. The position may have moved while it was on its way. */
  #accept(position: number, chunk: Buffer): void {
    const { head } = this;
    while (position <= head.length && head.length < Math.min(HEAD_LENGTH, position + chunk.length)) {
      head.push(chunk[head.length - position] as number);
    }
    const next = this.afterAtHand;
    if (next < position || next >= position + chunk.length) return;
    const added = next === position ? chunk : chunk.subarray(next - position);
    if (this.handedOut === next) {
      this.#jump(next);
      this.bytes = added;
      return;
    }
    const length = this.bytes.length + added.length;
    if (!this.#scratch || length > this.#scratch.length) this.#gather(added.length);
    const scratch = this.#scratch as Buffer;
    scratch.set(added, this.bytes.length);
    this.bytes = scratch.subarray(0, this.bytes.length + added.length);
    if (this.#backing?.kind === 'local') this.#backing.giveBack(chunk);
  }

  /** Moves the bytes that are still needed to the front of the scratch buffer, with room for `extra`. */
  #gather(extra: number): void {
    const first = this.handedOut - this.base;
    const kept = this.bytes.length - first;
    if (kept === 0) return this.#jump(this.position);
    const size = kept + extra;
    const limit = constants.MAX_LENGTH;
    if (size > limit)
      throw new TooLargeError(`One Buffer holds at most ${limit} bytes: read in pieces`, { limit, size });
    let scratch = this.#scratch ?? this.#spare?.deref();
    // Staying at most half full keeps the copying linear in the length of a line.
    if (!scratch || size * 2 > scratch.length) {
      scratch = Buffer.allocUnsafeSlow(Math.min(size * 2, limit));
      this.#spare = scratch.length > 2 * HUGE_READ ? undefined : new WeakRef(scratch);
    }
    this.bytes.copy(scratch, 0, first);
    this.bytes = scratch.subarray(0, kept);
    this.#scratch = scratch;
    this.base += first;
    this.#start -= first;
  }

  #jump(position: number): void {
    this.base = position;
    this.bytes = NO_BYTES;
    this.#start = 0;
    this.#scratch = undefined;
  }

  /** Moves without fetching anything. */
  moveTo(position: number): void {
    const { backing } = this;
    const index = position - this.base;
    const atHand = index >= 0 && index <= this.bytes.length;
    if (position < this.position) {
      this.requireRewindable('Going back');
      if (backing.kind === 'stream') backing.pulled.requireKept(position, this.position, atHand);
    }
    if (atHand) {
      this.#start = index;
      return;
    }
    this.#jump(position);
    if (backing.kind === 'ranges') backing.moved(position);
    // What a stalled fetch brings will be in the cache, so nobody need wait for it here.
    if (this.rewindable) this.#filling = undefined;
  }

  /** Runs a call that consumes as it goes, and puts the position back unless it finishes. */
  *atomically<T>(steps: Steps<T>): Steps<T> {
    if (this.#held !== undefined) return yield* steps;
    this.#held = this.position;
    try {
      const result = yield* steps;
      this.commit();
      return result;
    } finally {
      this.#start = this.#held - this.base;
      this.#held = undefined;
    }
  }

  /** Inside `atomically`: what has been consumed so far stays consumed. */
  commit(): void {
    this.#held = this.position;
  }

  /** Consumes `count` bytes that are at hand. */
  skip(count: number): void {
    this.#start += count;
  }

  /** Has `skip` called before the position is next read or moved, for a reader that finds its byte count costly. */
  skipLater(skip: () => void): void {
    this.settle();
    this.#owedSkip = skip;
  }

  /** Makes the skip that is owed, if one is. */
  settle(): void {
    const skip = this.#owedSkip;
    if (skip === undefined) return;
    this.#owedSkip = undefined;
    skip();
  }

  /** A copy of the next `count` bytes, which must be at hand. */
  copy(count: number): Buffer {
    const { bytes, start } = this;
    if (count > SMALL_COPY) return Buffer.from(bytes.subarray(start, start + count));
    const copy = Buffer.alloc(count);
    for (let i = 0; i < count; i++) copy[i] = bytes[start + i] as number;
    return copy;
  }

  /** Consumes `count` bytes that are at hand, as a buffer of the caller's own. */
  take(count: number): Buffer {
    if (count > LARGE_READ && this.#scratch && count * 2 >= this.available) return this.#takeLarge(count);
    const copy = this.copy(count);
    this.#start += count;
    return copy;
  }

  #takeLarge(count: number): Buffer {
    const { bytes, start } = this;
    const handsOver = count > HUGE_READ;
    const taken = handsOver ? bytes.subarray(start, start + count) : this.copy(count);
    if (handsOver) this.#spare = undefined;
    this.#jump(this.position + count);
    this.bytes = Buffer.from(bytes.subarray(start + count));
    return taken;
  }

  /**
   * As `take`, but without a copy where the bytes are all that is left of a chunk that nobody else will use.
   * The caller may then overwrite that chunk, or transfer its memory.
   */
  takeView(count: number): Buffer {
    const { bytes, start } = this;
    if (this.#scratch || this.#borrowed || count === 0 || count < this.available) return this.take(count);
    this.#jump(this.position + count);
    return start === 0 ? bytes : bytes.subarray(start);
  }
}
