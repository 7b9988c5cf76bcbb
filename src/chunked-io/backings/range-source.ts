// Checks a caller's range source, and brings it into the `Ranges` shape.
import type { Extent } from '../../base/extents.js';
import { ignore } from '../../base/waiting/abort.js';
import { integer, record, wrongType } from '../../base/arguments.js';
import { chunksOf } from '../../base/chunks/adapters.js';
import { closeQuietly, type Chunks } from '../../base/chunks/chunks.js';
import { ClosedError, SizeMismatchError } from '../../base/errors.js';
import type { Ranges } from '../../scheduler/ranges.js';
import type { ArrayBufferRangeSource } from '../options.js';
import { MIN_WINDOW } from '../../scheduler/request-size.js';

/** The range that each of our own `SizeMismatchError`s is about. A source may throw one of its own too. */
const wrongRanges = new WeakMap<object, Extent>();

function checkedRange(source: ArrayBufferRangeSource, from: number, to: number): Chunks {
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
      const error = new SizeMismatchError(`${message} ${chunk ? 'at least ' : ''}${actual}`, {
        expected,
        actual,
      });
      wrongRanges.set(error, { from, end: to + 1 });
      throw error;
    }
    ended = chunk === null;
    return chunk && Buffer.from(chunk);
  }

  return {
    async next() {
      const chunk = ended ? null : await pull();
      // A source that gives too much has misread the range, so the last chunk is held until the source has ended.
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
export function rangesOf(source: ArrayBufferRangeSource): Ranges {
  const size = integer('source.size', record('source', source).size);
  const { range } = source as { range: unknown };
  if (typeof range !== 'function') throw wrongType('source.range', 'a function', range);
  const open = (from: number, end: number): Chunks => checkedRange(source, from, end - 1);
  return {
    size,
    jumps: true,
    inDoubt: false,
    mayRefuseAgain: false,
    resumes: false,
    isFinal: (error) => wrongRanges.has(error as object),
    spoiledBy: (error) => wrongRanges.get(error as object),
    failed: ignore,
    cheapToAbandon: false,
    leastRange: MIN_WINDOW,
    open,
    attempt: open,
    report: ignore,
    received: ignore,
    first: undefined,
    overlap: 0,
    attemptsAllowed: Infinity,
  };
}
