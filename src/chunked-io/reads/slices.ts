// slices(): cuts a reader into consecutive readers of so many lines or bytes.
import { ignore } from '../../base/waiting/abort.js';
import { integer, record } from '../../base/arguments.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import type { OpenSlice, Steps } from '../state/call-queue.js';
import type { Cursor } from '../state/cursor.js';
import type { Lifetime } from '../state/lifetime.js';
import type { Decoder } from '../text/decoder.js';
import type { Encoding } from '../text/encodings.js';
import { CR, LF, indexOfLineEnd, unitAt } from '../text/find-separator.js';
import type { Items } from './iterator.js';

/** How much {@link ChunkedIO.slices} puts in each slice: a number of lines, or a number of bytes. */
export type SlicesOptions =
  | {
      /** Lines in each slice, as `lines()` splits them. */
      lines: number;
      /** Not together with `lines`. */
      bytes?: undefined;
    }
  | {
      /** Bytes in each slice. */
      bytes: number;
      /** Not together with `bytes`. */
      lines?: undefined;
    };

/** Finds where a slice ends, in bytes that it is shown once each. */
interface Measure {
  /** The fewest bytes that it can judge. */
  readonly unit: number;
  done: boolean;
  /** How many of the bytes from `from` on belong to the slice. */
  accept(bytes: Buffer, from: number): number;
}

function measureBytes(count: number): Measure {
  return {
    unit: 1,
    done: false,
    accept(bytes, from) {
      const accepted = Math.min(count, bytes.length - from);
      this.done = (count -= accepted) === 0;
      return accepted;
    },
  };
}

function measureLines(count: number, encoding: Encoding): Measure {
  const { unit } = encoding;
  let afterCr = false;
  return {
    unit,
    done: false,
    accept(bytes, from) {
      const end = bytes.length - ((bytes.length - from) % unit);
      let at = from;
      while (at < end && count > 0) {
        if (afterCr) {
          if (unitAt(bytes, at, encoding) === LF) at += unit;
          afterCr = false;
          count--;
        } else if ((at = indexOfLineEnd(bytes, at, end, encoding)) < end) {
          afterCr = unitAt(bytes, at, encoding) === CR;
          if (!afterCr) count--;
          at += unit;
        }
      }
      this.done = count === 0;
      return at - from;
    },
  };
}

interface Positioned {
  readonly pos: number;
}

/** The reader that is made for a slice, and the way to close it with a reason. */
interface Child<Reader extends Positioned = Positioned> {
  readonly reader: Reader;
  readonly lifetime: Lifetime;
}

/**
 * The source of one slice. It hands out copies of bytes that its parent still has at hand, and the
 * parent's cursor follows only what has been read from the slice. So a `break` loses nothing.
 */
class Slice implements Chunks, OpenSlice {
  child: Child | undefined;
  readonly #cursor: Cursor;
  readonly #measure: Measure;
  readonly #from: number;
  /** The offset after the bytes handed out. */
  #handed: number;
  /** Where this slice left the cursor. If it is elsewhere, the parent was read directly. */
  #left: number;
  #skipping = false;
  #pulling: Steps<Buffer | null> | undefined;

  constructor(cursor: Cursor, measure: Measure) {
    this.#cursor = cursor;
    this.#measure = measure;
    this.#from = this.#handed = this.#left = cursor.position;
    cursor.queue.openSlice?.detach();
    cursor.queue.openSlice = this;
  }

  follow(): void {
    if (this.#cursor.position !== this.#left) return this.detach();
    const read = this.#skipping ? Infinity : (this.child?.reader.pos ?? 0);
    this.#cursor.moveTo((this.#left = Math.min(this.#handed, this.#from + read)));
  }

  detach(): void {
    this.#cursor.queue.openSlice = undefined;
    this.child?.lifetime.close(this.#cursor.lifetime.abort?.error).catch(ignore);
  }

  next(): Promise<Buffer | null> {
    return this.#measure.done
      ? Promise.resolve(null)
      : this.#cursor.queue.run((this.#pulling = this.#copyNext()));
  }

  /** A pull that waits on a stalled source must not hold up the parent. */
  close(): void {
    if (this.#pulling) this.#cursor.queue.cancel(this.#pulling, null);
  }

  *#copyNext(): Steps<Buffer | null> {
    const cursor = this.#cursor;
    const count = yield* this.#advance();
    const end = cursor.start + this.#handed - cursor.position;
    return count === 0 ? null : Buffer.from(cursor.bytes.subarray(end - count, end));
  }

  /** Takes more bytes into the slice, and returns their count, which is 0 at its end. */
  *#advance(): Steps<number> {
    const cursor = this.#cursor;
    const measure = this.#measure;
    const ahead = this.#handed - cursor.position;
    let count = (yield* cursor.need(ahead + measure.unit)) - ahead;
    if (count < measure.unit) measure.done = true;
    else count = measure.accept(cursor.bytes, cursor.start + ahead);
    this.#handed += count;
    return count;
  }

  /** Closes the slice, and moves the parent to its end. A known `size` is skipped without reading. */
  *finish(size: number | undefined): Steps<void> {
    if (this.child) yield this.child.lifetime.close();
    if (this.#cursor.queue.openSlice !== this) return;
    this.#skipping = true;
    if (size !== undefined) this.#handed = this.#from + size;
    for (this.follow(); size === undefined && !this.#measure.done; this.follow()) yield* this.#advance();
    this.detach();
  }
}

export function slices<Reader extends Positioned>(
  cursor: Cursor,
  decoder: Decoder,
  options: SlicesOptions,
  makeChild: (chunks: Chunks, size: number | undefined) => Child<Reader>,
): Items<Reader> {
  const { lines, bytes } = record('options', options);
  if ((lines === undefined) === (bytes === undefined)) {
    throw new TypeError(`options must have either lines or bytes, got lines: ${lines} and bytes: ${bytes}`);
  }
  const count = lines === undefined ? integer('bytes', bytes, 1) : integer('lines', lines, 1);
  let slice: Slice | undefined;
  let size: number | undefined;
  return {
    *next() {
      if (slice) yield* slice.finish(size);
      slice = undefined;
      yield* decoder.sniff();
      if ((yield* cursor.need(1)) === 0) return undefined;
      const total = lines === undefined ? cursor.size : undefined;
      size = total === undefined ? undefined : Math.min(count, total - cursor.position);
      slice = new Slice(
        cursor,
        lines === undefined ? measureBytes(count) : measureLines(count, decoder.encoding),
      );
      return (slice.child = makeChild(slice, size)).reader;
    },
  };
}
