// The shape in which bytes move between all layers, and its smallest wrappers.
import { ignore } from '../waiting/abort.js';

/**
 * Bytes in order, pulled one chunk at a time. Every source is brought into this shape, and every
 * feature (a size limit, decoding, progress) takes one and gives one.
 */
export interface Chunks {
  /** A chunk may be overwritten once the next one is asked for, so whoever keeps it must copy it. */
  readonly borrowed?: boolean | undefined;
  /** The next chunk, never empty, or `null` at the end. One call at a time, and none after a failure. */
  next(): Promise<Buffer | null>;
  /** Releases the source without waiting for a pending `next()`. Safe to repeat. */
  close(): void | Promise<void>;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Closes a source where nobody is left to hear of a failure, or another error matters more. */
export function closeQuietly(source: Chunks): Promise<void> {
  return (async () => source.close())().catch(ignore);
}

/** Shows each chunk to `observer` on its way through. */
export function observed(source: Chunks, observer: (chunk: Buffer) => void): Chunks {
  return {
    borrowed: source.borrowed,
    close: () => source.close(),
    async next() {
      const chunk = await source.next();
      if (chunk !== null) observer(chunk);
      return chunk;
    },
  };
}

/** Puts back a chunk that was already pulled from `source`. */
export function startingWith(chunk: Buffer, source: Chunks): Chunks {
  let first = chunk.length > 0 ? chunk : undefined;
  return {
    borrowed: source.borrowed,
    close: () => source.close(),
    next() {
      const result = first ? Promise.resolve(first) : source.next();
      first = undefined;
      return result;
    },
  };
}

/** A source whose start has been read in advance. */
export interface Peeked {
  /** At least the bytes asked for, unless the source ended or failed before them. */
  readonly start: Buffer;
  readonly failure: { error: unknown } | undefined;
  /** All of the source: `start`, and then the rest or the failure. */
  readonly chunks: Chunks;
}

/** Reads a source's first `length` bytes now. Its chunks must not be borrowed. */
export async function peeked(source: Chunks, length: number): Promise<Peeked> {
  const held: Buffer[] = [];
  let failure: Peeked['failure'];
  try {
    for (let count = 0, chunk; count < length && (chunk = await source.next()); count += chunk.length)
      held.push(chunk);
  } catch (error) {
    failure = { error };
  }
  const start = Buffer.concat(held);
  const rest: Chunks = {
    close: () => source.close(),
    next: () => (failure ? Promise.reject(failure.error) : source.next()),
  };
  return { start, failure, chunks: startingWith(start, rest) };
}

/** Starts on each chunk as soon as the one before is handed on. The source's chunks must not be borrowed. */
export function oneAhead(source: Chunks): Chunks {
  let coming: Promise<Buffer | null> | undefined;
  return {
    close: () => source.close(),
    async next() {
      const chunk = await (coming ?? source.next());
      coming = chunk ? source.next() : undefined;
      coming?.catch(ignore);
      return chunk;
    },
  };
}
