// The shape of a source that can start anywhere, and the checks on a caller's own.
import { ignore } from '../../base/abort.js';
import { integer, record, wrongType } from '../../base/arguments.js';
import { chunksOf } from '../../base/chunks/adapters.js';
import { closeQuietly, type Chunks } from '../../base/chunks/chunks.js';
import type { Spreadable } from '../../base/ranges/extra-connections.js';
import type { Overlap } from '../../base/ranges/overlap.js';
import { ClosedError, SizeMismatchError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { RangeSource } from '../options.js';
import { MIN_WINDOW } from './range-size.js';

/** A source that can start anywhere. */
export interface Ranges extends Spreadable {
  readonly size: number;
  /** False once starting at an offset has proved to cost as much as reading up to it. */
  readonly jumps: boolean;
  /** The least that is worth asking for. */
  readonly leastRange: number;
  /** Bytes that are already on their way: all of them, or a probe's. */
  readonly first?: Extent & { readonly chunks: Chunks; readonly probe: boolean };
  /** Sees each chunk that reaches the reader. */
  readonly onChunk?: ((chunk: Buffer) => void) | undefined;
  /**
   * Exactly the bytes from `from` up to `end`, in chunks that are never overwritten. Nothing starts before
   * `next()`. `held` are the bytes before them, for a source that checks its joins.
   */
  open(from: number, end: number, held?: Overlap): Chunks;
}

function checkedRange(source: RangeSource, from: number, to: number): Chunks {
  const controller = new AbortController();
  const expected = to - from + 1;
  let chunks: Chunks | undefined;
  let actual = 0;
  let ended = false;

  async function pull(): Promise<Buffer | null> {
    chunks ??= chunksOf('the result of range()', await source.range(from, to, controller.signal));
    if (controller.signal.aborted) await closeQuietly(chunks);
    controller.signal.throwIfAborted();
    const chunk = await chunks.next();
    actual += chunk?.length ?? 0;
    if (chunk === null ? actual < expected : actual > expected) {
      const message = `range(${from}, ${to}) must give ${expected} bytes, as both ends count, but gave`;
      throw new SizeMismatchError(`${message} ${chunk ? 'at least ' : ''}${actual}`, { expected, actual });
    }
    ended = chunk === null;
    return chunk && Buffer.from(chunk);
  }

  return {
    async next() {
      const chunk = ended ? null : await pull();
      // A source that gives too much has misread the range, so its last chunk waits for the end.
      if (chunk && actual === expected) await pull();
      return chunk;
    },
    close() {
      if (!ended) controller.abort(new ClosedError('The rest of this range is no longer wanted'));
      return chunks?.close();
    },
  };
}

/** Checks a caller's range source, now and on every range. */
export function rangesOf(source: RangeSource): Ranges {
  const size = integer('source.size', record('source', source).size);
  const { range } = source as { range: unknown };
  if (typeof range !== 'function') throw wrongType('source.range', 'a function', range);
  const open = (from: number, end: number): Chunks => checkedRange(source, from, end - 1);
  return {
    size,
    jumps: true,
    leastRange: MIN_WINDOW,
    open,
    attempt: open,
    report: ignore,
    overlap: 0,
    attemptsAllowed: Infinity,
  };
}
