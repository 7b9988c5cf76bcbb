// gets(), readUntil(), lines(), lineBatches() and eachLine(), on top of the cursor.
import { isUint8Array } from 'node:util/types';
import { bound, integer, wrongType, wrongValue } from '../../base/arguments.js';
import { asBuffer } from '../../base/chunks/adapters.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { ReaderSettings } from '../options.js';
import type { Items } from '../reads/iterator.js';
import type { Steps } from '../state/call-queue.js';
import type { Cursor } from '../state/cursor.js';
import { Decoder, type TextOrigin } from './decoder.js';
import { CR, LF, finishCharacter, scanLine, scanUntil, unitAt, type LineSpan } from './find-separator.js';
import { LineBlock } from './line-block.js';
import { getsRule, type LineRule } from './line-options.js';

/** A longer run of blank lines before a paragraph is consumed for good, so that it need not be held. */
const MAX_HELD_NEWLINES = 2 ** 20;
/** A batch's array starts at its full length up to here, since growing it costs a tenth of the time. */
const MAX_RESERVED_LINES = 4096;
/** So many scans for a separator take well under a millisecond, so the clock need not be read more often. */
const SCANS_PER_CLOCK_CHECK = 256;
/** A callback's work may be slow, so timers get their chance more often. Reading the clock costs as much as one line. */
const CALLBACKS_PER_CLOCK_CHECK = 64;

type LineCallback = (line: string) => unknown;

/** The reads that end at a separator. */
export class TextReader {
  readonly decoder: Decoder;
  readonly #block: LineBlock;
  readonly #cursor: Cursor;
  readonly #maxLineLength: number;
  #scans = 0;

  constructor(cursor: Cursor, settings: ReaderSettings, origin: TextOrigin) {
    this.#cursor = cursor;
    this.#maxLineLength = settings.maxLineLength;
    this.decoder = new Decoder(cursor, settings, origin);
    this.#block = new LineBlock(cursor, this.decoder, settings.maxLineLength);
  }

  /** Consumes and returns the next line, if that needs no place in the queue. */
  ready(rule: LineRule): string | undefined {
    return this.#cursor.queue.idle ? this.#block.next(rule) : undefined;
  }

  *gets(first: unknown, second: number | undefined): Steps<string | null> {
    const rule = getsRule(first, second);
    return rule.limit === 0 ? '' : ((yield* this.#line(rule)) ?? null);
  }

  *readUntil(separator: string | Uint8Array, limit: number | undefined): Steps<Buffer | null> {
    const isText = typeof separator === 'string';
    if (!isText && !isUint8Array(separator))
      throw wrongType('separator', 'a string or a Uint8Array', separator);
    if (separator.length === 0) throw wrongValue('separator', 'at least one byte', separator);
    const most = bound('limit', limit, Infinity);
    if (most === 0) return Buffer.alloc(0);
    const turn = this.#turnBeforeScan();
    if (turn) yield turn;
    if (isText) yield* this.decoder.sniff();
    const bytes = isText ? this.decoder.encode(separator) : asBuffer(separator);
    const unit = isText ? this.decoder.encoding.unit : 1;
    const { length } = yield* scanUntil(this.#cursor, bytes, unit, most, this.#maxLineLength);
    return length === 0 ? null : this.#cursor.take(length);
  }

  lines(rule: LineRule): Items<string> {
    return { ready: () => this.#block.next(rule), next: () => this.#line(rule) };
  }

  batches(count: number, rule: LineRule): Items<string[]> {
    integer('count', count, 1);
    return { next: () => this.#cursor.atomically(this.#batch(count, rule)) };
  }

  *#batch(count: number, rule: LineRule): Steps<string[] | undefined> {
    const lines = new Array<string>(Math.min(count, MAX_RESERVED_LINES));
    let filled = 0;
    const add = (line: string): boolean => ((lines[filled++] = line), filled < count);
    for (let line; filled < count && (line = yield* this.#line(rule)) !== undefined;)
      if (add(line)) this.#block.takeWhile(rule, add);
    lines.length = filled;
    return filled > 0 ? lines : undefined;
  }

  /** An abort does not wait for the callback. A `close()` does, since it may be the callback's own. */
  eachLine(callback: LineCallback, rule: LineRule): Promise<void> {
    const { lifetime } = this.#cursor;
    return new Promise((resolve, reject) => {
      const unwatch = lifetime.watch((reason) => lifetime.abort && reject(reason));
      void this.#callForEachLine(callback, rule).then(resolve, reject).finally(unwatch);
    });
  }

  /** Each line is a call of its own, so the callback finds the queue free. */
  async #callForEachLine(callback: LineCallback, rule: LineRule): Promise<void> {
    const { queue } = this.#cursor;
    let waiting: PromiseLike<unknown> | undefined;
    let untilCheck = CALLBACKS_PER_CLOCK_CHECK;
    /** Says whether the next line may follow at once. */
    const call = (line: string): boolean => {
      const result = callback(line) as Partial<PromiseLike<unknown>> | undefined;
      if (typeof result?.then === 'function') waiting = result as PromiseLike<unknown>;
      if (--untilCheck === 0) {
        untilCheck = CALLBACKS_PER_CLOCK_CHECK;
        const turn = turnIfDue();
        if (turn) waiting = Promise.all([waiting, turn]);
      }
      return waiting === undefined && queue.idle;
    };
    let line = await queue.run(this.#line(rule));
    while (line !== undefined) {
      if (call(line)) this.#block.takeWhile(rule, call);
      if (waiting) await waiting;
      waiting = undefined;
      line = this.ready(rule) ?? (await queue.run(this.#line(rule)));
    }
  }

  *#line(rule: LineRule): Steps<string | undefined> {
    const ready = this.#block.next(rule);
    if (ready !== undefined) return ready;
    const turn = this.#block.turnIfDue() ?? this.#turnBeforeScan();
    if (turn) yield turn;
    return yield* this.#cursor.atomically(this.#oneLine(rule));
  }

  #turnBeforeScan(): Promise<void> | undefined {
    return ++this.#scans % SCANS_PER_CLOCK_CHECK === 0 ? turnIfDue() : undefined;
  }

  *#oneLine(rule: LineRule): Steps<string | undefined> {
    const cursor = this.#cursor;
    const first = cursor.position === 0;
    yield* this.decoder.begin();
    if (rule.separator === '') yield* this.#skipNewlines();
    const span = yield* this.#scan(rule);
    if (span.length === 0) return undefined;
    if (first)
      this.decoder.checkFirstLine(span.length, rule.separator === undefined || rule.separator === '\n');
    const line = this.decoder.decode(rule.chomp ? span.content : span.length);
    cursor.skip(span.length);
    if (rule.separator === '' && span.content < span.length) {
      try {
        yield* this.#skipNewlines();
      } catch (error) {
        // The paragraph is whole. The next read meets the source's failure again.
        if (cursor.lifetime.closed) throw error;
      }
    }
    return line;
  }

  *#scan({ separator, limit }: LineRule): Steps<LineSpan> {
    const cursor = this.#cursor;
    const { encoding } = this.decoder;
    if (separator === undefined) return yield* scanLine(cursor, encoding, this.#maxLineLength);
    if (limit !== Infinity && encoding.kind === 'multi-byte') {
      throw new TypeError(
        `limit can't be used with ${encoding.name}, where it could cut a character, got ${limit}`,
      );
    }
    const bytes = separator === null ? undefined : this.decoder.encode(separator || '\n\n');
    let span: LineSpan;
    if (bytes) {
      span = yield* scanUntil(cursor, bytes, encoding.unit, limit, this.#maxLineLength);
    } else {
      const length = yield* cursor.need(limit);
      span = { content: length, length };
    }
    if (span.content === limit) {
      const length = yield* finishCharacter(cursor, encoding, limit);
      const tail = cursor.bytes.subarray(cursor.start, cursor.start + length).subarray(-(bytes?.length ?? 0));
      span = { content: bytes?.equals(tail) ? length - bytes.length : length, length };
    }
    const crBefore = separator === '\n' && span.content > 0 && span.content < span.length;
    if (crBefore && unitAt(cursor.bytes, cursor.start + span.content - encoding.unit, encoding) === CR) {
      span.content -= encoding.unit;
    }
    return span;
  }

  *#skipNewlines(): Steps<void> {
    const cursor = this.#cursor;
    const { encoding } = this.decoder;
    const { unit } = encoding;
    for (let skipped = 1; cursor.available >= unit || (yield* cursor.need(unit)) === unit; skipped++) {
      if (unitAt(cursor.bytes, cursor.start, encoding) !== LF) return;
      cursor.skip(unit);
      if (skipped % MAX_HELD_NEWLINES === 0) cursor.commit();
    }
  }
}
