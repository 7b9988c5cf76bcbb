// The fast path for lines: hands them out of a block of the bytes at hand, with no queued call for each.
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { Cursor } from '../state/cursor.js';
import { DecodedLines } from './decoded-lines.js';
import type { Decoder } from './decoder.js';
import type { Encoding } from './encodings.js';
import { CR, LF, unitAt } from './find-separator.js';
import type { LineRule } from './line-options.js';

/** Small enough that a block's strings die young, large enough that decoding it is one cheap call. */
const MAX_BLOCK = 64 * 1024;
const MIN_BLOCK = 128;

const sameRule = (a: LineRule, b: LineRule | undefined): boolean =>
  a === b || (a.separator === b?.separator && a.chomp === b?.chomp && a.limit === b.limit);

/**
 * Carries on from a line that the one-line path has read, for as long as nothing else moves the cursor.
 * Anything unusual is left to that path: a first, long, unfinished or invalid line.
 *
 * Blocks start small and double, so a loop that mixes in other reads wastes little decoding.
 */
export class LineBlock {
  readonly #cursor: Cursor;
  readonly #decoder: Decoder;
  readonly #maxLength: number;
  #lines: DecodedLines | undefined;
  /** Where those lines start and end in the bytes at hand. */
  #origin = 0;
  #end = 0;
  #size = 0;
  /** Where the last line left the cursor: with these very bytes at hand, from `#base`, and at `#start` in them. */
  #bytes: Buffer | undefined;
  #base = 0;
  #start = 0;
  /** Lines are being handed out, and nothing has needed the cursor's position since, so it has not been moved yet. */
  #cursorLags = false;
  /** Unset while the next line is for the one-line path. */
  #rule: LineRule | undefined;
  #encoding: Encoding;

  constructor(cursor: Cursor, decoder: Decoder, maxLineLength: number) {
    this.#cursor = cursor;
    this.#decoder = decoder;
    this.#encoding = decoder.encoding;
    this.#maxLength = Math.min(MAX_BLOCK, maxLineLength);
    cursor.lifetime.defer(() => (this.#lines = this.#bytes = undefined));
  }

  /** Consumes and returns the next line, if it can be had this way. */
  next(rule: LineRule): string | undefined {
    for (let lines; (lines = this.#linesFor(rule)) !== undefined; this.#leave()) {
      const line = lines.next();
      if (line !== undefined) return line;
    }
    return undefined;
  }

  /** Consumes as many lines as can be had this way, into `batch` from `filled` up to `count`. Returns how far it got. */
  fill(batch: string[], filled: number, count: number, rule: LineRule): number {
    for (let lines; filled < count && (lines = this.#linesFor(rule)) !== undefined;) {
      for (let line; filled < count && (line = lines.next()) !== undefined;) batch[filled++] = line;
      if (filled < count) this.#leave();
    }
    return filled;
  }

  /** The one-line path is about to read a line. Unless that carries on from this block, blocks start small again. */
  interrupt(rule: LineRule): void {
    if (!this.#continues(rule)) this.#size = 0;
    this.#lines = undefined;
  }

  /** The one-line path has read a line, so a block may follow. */
  follow(rule: LineRule): void {
    const eligible = rule.limit === Infinity && (rule.separator === undefined || rule.separator === '\n');
    this.#rule = eligible ? rule : undefined;
    this.#bytes = this.#cursor.bytes;
    this.#base = this.#cursor.base;
    this.#start = this.#cursor.start;
    this.#encoding = this.#decoder.encoding;
  }

  /** A promise to wait for, if full blocks have kept the event loop from turning. `next` declines until then. */
  turnIfDue(): Promise<void> | undefined {
    return this.#size === this.#maxLength ? turnIfDue() : undefined;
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

  #linesFor(rule: LineRule): DecodedLines | undefined {
    if (this.#cursorLags && this.#encoding === this.#decoder.encoding && sameRule(rule, this.#rule))
      return this.#lines;
    const lines = this.#continues(rule) ? (this.#lines ??= this.#load(rule)) : undefined;
    if (lines) {
      this.#cursor.skipLater(() => this.#catchUp(lines));
      this.#cursorLags = true;
    }
    return lines;
  }

  /** Moves the cursor past what `lines` have handed out. */
  #catchUp(lines: DecodedLines): void {
    const start = this.#origin + lines.consumed;
    this.#cursor.skip(start - this.#start);
    this.#cursorLags = false;
    this.#start = start;
    if (start === this.#end) this.#lines = undefined;
  }

  /** The lines have no more to give. If that is before their end, the next one is not valid. */
  #leave(): void {
    this.#cursor.settle();
    if (this.#lines) this.#rule = undefined;
  }

  #load(rule: LineRule): DecodedLines | undefined {
    if (this.turnIfDue()) return undefined;
    const { bytes, start, available } = this.#cursor;
    const encoding = this.#encoding;
    const { unit } = encoding;
    this.#size = Math.min(this.#maxLength, Math.max(MIN_BLOCK, this.#size * 2));
    const seen = Math.min(this.#size, available);
    const limit = start + seen - (seen % unit);
    let end = limit;
    for (; end > start; end -= unit) {
      const last = unitAt(bytes, end - unit, encoding);
      // A `\r` at the very edge may be half of a `\r\n`.
      if (last === LF || (last === CR && rule.separator === undefined && end < limit)) break;
    }
    if (end === start) return undefined;
    const lines = DecodedLines.of(bytes.subarray(start, end), encoding, rule);
    if (!lines) this.#size = 0;
    this.#origin = start;
    this.#end = end;
    return lines;
  }
}
