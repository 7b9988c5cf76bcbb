// Hands out lines from a block that was decoded and split in one go.
import { turnIfDue } from '../../base/event-loop.js';
import type { Cursor } from '../state/cursor.js';
import type { Decoder } from './decoder.js';
import type { Encoding } from './encodings.js';
import { CR, LF, unitAt } from './find-separator.js';
import type { LineRule } from './line-options.js';
import { splitBlock, type Lines } from './split-lines.js';

/** Small enough that a block's strings die young, large enough that decoding it is one cheap call. */
const MAX_BLOCK = 64 * 1024;
const MIN_BLOCK = 128;

const sameRule = (a: LineRule, b: LineRule | undefined): boolean =>
  a === b || (a.separator === b?.separator && a.chomp === b?.chomp && a.limit === b.limit);

/**
 * The fast path for lines: many that are at hand are decoded at once, and handed out while the cursor
 * stays where the last one left it. Anything unusual is left to the one-line path.
 *
 * Blocks start small and double, so a loop that mixes in other reads wastes little decoding.
 */
export class LineBlock {
  readonly #cursor: Cursor;
  readonly #decoder: Decoder;
  readonly #maxLength: number;
  #lines: Lines = { texts: [], ends: [], dense: false };
  /** The next line to hand out. */
  #index = 0;
  #size = 0;
  /** The block holds while the cursor has these very bytes at hand, from `#base`, and stands at `#start` in them. */
  #bytes: Buffer | undefined;
  #base = 0;
  #start = 0;
  /** Where the block starts in those bytes. */
  #origin = 0;
  #rule: LineRule | undefined;
  #encoding: Encoding;

  constructor(cursor: Cursor, decoder: Decoder, maxLineLength: number) {
    this.#cursor = cursor;
    this.#decoder = decoder;
    this.#encoding = decoder.encoding;
    this.#maxLength = Math.min(MAX_BLOCK, maxLineLength);
    cursor.lifetime.defer(() => {
      this.#lines = { texts: [], ends: [], dense: false };
      this.#bytes = undefined;
    });
  }

  /** Consumes and returns the next line, if it can be had this way. */
  next(rule: LineRule): string | undefined {
    if (!this.#ready(rule)) return undefined;
    this.#consumeTo(this.#index + 1);
    return this.#lines.texts[this.#index - 1];
  }

  /** Consumes as many lines as can be had this way, until `into` has `count`. */
  fill(into: string[], count: number, rule: LineRule): void {
    while (into.length < count && this.#ready(rule)) {
      const { texts } = this.#lines;
      const end = Math.min(texts.length, this.#index + count - into.length);
      for (let index = this.#index; index < end; index++) into.push(texts[index] as string);
      this.#consumeTo(end);
    }
  }

  /** The one-line path is about to read a line. Unless that carries on from this block, blocks start small again. */
  interrupt(rule: LineRule): void {
    if (!this.#continues(rule)) this.#size = 0;
    this.#index = this.#lines.texts.length;
  }

  /** The one-line path has read a line, so a block may follow. None starts on the first line, which has checks of its own. */
  follow(rule: LineRule): void {
    const eligible = rule.limit === Infinity && (rule.separator === undefined || rule.separator === '\n');
    this.#rule = eligible ? rule : undefined;
    this.#bytes = this.#cursor.bytes;
    this.#base = this.#cursor.base;
    this.#start = this.#cursor.start;
    this.#encoding = this.#decoder.encoding;
  }

  #continues(rule: LineRule): boolean {
    const { bytes, base, start } = this.#cursor;
    return (
      start === this.#start &&
      bytes === this.#bytes &&
      base === this.#base &&
      this.#encoding === this.#decoder.encoding &&
      sameRule(rule, this.#rule)
    );
  }

  #ready(rule: LineRule): boolean {
    return this.#continues(rule) && (this.#index < this.#lines.texts.length || this.#load(rule));
  }

  #consumeTo(index: number): void {
    this.#index = index;
    const end = this.#origin + (this.#lines.ends[index - 1] as number) * this.#encoding.unit;
    this.#cursor.skip(end - this.#start);
    this.#start = end;
  }

  /** A promise to wait for, if full blocks have kept the event loop from turning. `next` declines until then. */
  turnIfDue(): Promise<void> | undefined {
    return this.#size === MAX_BLOCK ? turnIfDue() : undefined;
  }

  #load({ separator, chomp }: LineRule): boolean {
    if (this.turnIfDue()) return false;
    const { bytes, start, available } = this.#cursor;
    const encoding = this.#encoding;
    const { unit } = encoding;
    const anyEnd = separator === undefined;
    this.#size = Math.min(this.#maxLength, Math.max(MIN_BLOCK, this.#size * 2));
    const seen = Math.min(this.#size, available);
    const limit = start + seen - (seen % unit);
    let end = limit;
    for (; end > start; end -= unit) {
      const last = unitAt(bytes, end - unit, encoding);
      // A `\r` at the very edge may be half of a `\r\n`.
      if (last === LF || (last === CR && anyEnd && end < limit)) break;
    }
    if (end === start) return false;
    const lines = splitBlock(bytes.subarray(start, end), encoding, { anyEnd, chomp }, this.#lines.dense);
    if (!lines) {
      this.#size = 0;
      return false;
    }
    this.#lines = lines;
    this.#origin = start;
    this.#index = 0;
    return true;
  }
}
