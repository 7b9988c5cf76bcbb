import { SizeMismatchError, TooLargeError } from '../../errors.js';
import { ignore } from '../abort.js';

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

export function tooLarge(size: number, limit: number): TooLargeError {
  return new TooLargeError(`The content has at least ${size} bytes, but maxSize is ${limit}`, {
    limit,
    size,
  });
}

/** Refuses a length past `maxSize`. An unknown one passes. */
export function checkSize(size: number | undefined, maxSize: number): void {
  if (size !== undefined && size > maxSize) throw tooLarge(size, maxSize);
}

/** Closes a source where nobody is left to hear of a failure, or another error matters more. */
export function closeQuietly(source: Chunks): Promise<void> {
  return (async () => source.close())().catch(ignore);
}

function sizeMismatch(expected: number, actual: number): SizeMismatchError {
  const fault = actual < expected ? `ended after ${actual} bytes` : `has at least ${actual} bytes`;
  return new SizeMismatchError(`The source ${fault}, but its size was declared as ${expected}`, {
    expected,
    actual,
  });
}

/**
 * Holds a source to its declared size and to `maxSize`. The bytes up to the limit are still handed
 * on, so where the error comes does not depend on the chunking.
 */
export function limited(source: Chunks, size: number | undefined, maxSize: number): Chunks {
  if (size === undefined && maxSize === Infinity) return source;
  const limit = size ?? maxSize;
  let seen = 0;
  const overrun = (): Error => (size === undefined ? tooLarge(seen, maxSize) : sizeMismatch(size, seen));
  return {
    borrowed: source.borrowed,
    close: () => source.close(),
    async next() {
      checkSize(limit, maxSize);
      if (seen > limit) throw overrun();
      const chunk = await source.next();
      if (chunk === null && size !== undefined && seen < size) throw sizeMismatch(size, seen);
      if (chunk === null) return null;
      const room = limit - seen;
      seen += chunk.length;
      if (seen <= limit) return chunk;
      if (room === 0) throw overrun();
      const allowed = Buffer.from(chunk.subarray(0, room));
      await closeQuietly(source);
      return allowed;
    },
  };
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
