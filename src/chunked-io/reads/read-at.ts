// readAt(): reads by position. It is not queued, so it neither waits for the cursor's calls nor holds them up.
import { Buffer } from 'node:buffer';
import { integer, withSignal } from '../../base/arguments.js';
import { underSignals, untilAborted, type AbortScope } from '../../base/waiting/abort.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { ReadTarget } from '../backings/range-backing.js';
import type { Cursor } from '../state/cursor.js';

/** The options of {@link ChunkedIO.readAt}. */
export interface ReadAtOptions {
  /** Rejects this read at once with its reason, and cancels a request that no other read needs. The reader stays open. */
  signal?: AbortSignal | undefined;
}

/** A server's word on its size is not worth more memory than this before the bytes have come. */
const MAX_PREALLOCATED = 2 ** 28;

/** Parsers take a result's `.buffer`, so it shares that with nothing, and fills it. */
function ownCopy(bytes: Buffer, length: number): Buffer {
  const copy = Buffer.allocUnsafeSlow(length);
  copy.set(length < bytes.length ? bytes.subarray(0, length) : bytes);
  return copy;
}

/** Gathers one read's bytes. Thousands may wait at once, so it allocates nothing before the first have come. */
class Gathered implements ReadTarget {
  position: number;
  #whole: Buffer | undefined;
  readonly #chunks: Buffer[] = [];

  /** With a `length` that is certain, chunks go straight to their place, and are not all held twice. */
  constructor(
    private readonly from: number,
    readonly end: number,
    private readonly length: number | undefined,
  ) {
    this.position = from;
  }

  add(chunk: Buffer, shared: boolean): void {
    const bytes = chunk.subarray(0, this.end - this.position);
    if (this.length === undefined) this.#chunks.push(shared ? Buffer.from(bytes) : bytes);
    else (this.#whole ??= Buffer.allocUnsafeSlow(this.length)).set(bytes, this.position - this.from);
    this.position += bytes.length;
  }

  result(): Buffer {
    const length = this.position - this.from;
    if (this.#whole) return length === this.#whole.length ? this.#whole : ownCopy(this.#whole, length);
    const whole = Buffer.allocUnsafeSlow(length);
    this.#chunks.reduce((at, chunk) => at + chunk.copy(whole, at), 0);
    return whole;
  }
}

async function gather(cursor: Cursor, from: number, end: number, scope?: AbortScope): Promise<Buffer> {
  const { backing } = cursor;
  const known = Math.min(end, backing.size ?? 0) - from;
  const target = new Gathered(
    from,
    end,
    backing.kind !== 'stream' && known <= MAX_PREALLOCATED ? known : undefined,
  );
  if (backing.kind === 'ranges') {
    await backing.fill(target, scope);
    return target.result();
  }
  for (let at; (at = target.position) < end;) {
    const bytes = await (backing.kind === 'local'
      ? backing.fetchAt(at, end - at, scope)
      : cursor.fetchAside(at, end - at, scope));
    if (!bytes) break;
    target.add(bytes, false);
    if (target.position < end) await turnIfDue();
    scope?.throwIfAborted();
  }
  return target.result();
}

export async function readAt(
  cursor: Cursor,
  position: number,
  length: number,
  options: ReadAtOptions | undefined,
): Promise<Buffer> {
  const end = integer('position', position) + integer('length', length);
  const signal = options?.signal === undefined ? undefined : withSignal([], options.signal)[0];
  if (signal?.aborted) throw signal.reason;
  cursor.lifetime.throwIfClosed();
  cursor.requireRewindable('readAt');
  const { backing } = cursor;
  const atHand = cursor.viewAt(position) ?? (backing.kind === 'local' ? backing.atHand(position) : undefined);
  if (atHand && atHand.length >= length) return ownCopy(atHand, length);
  if (!signal) return cursor.outsideQueue(gather(cursor, position, end));
  // A read of a disk can't be stopped, so it is only not waited for.
  return underSignals([signal], (scope) =>
    untilAborted(cursor.outsideQueue(gather(cursor, position, end, scope)), scope),
  );
}
