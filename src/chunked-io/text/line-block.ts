import type { Cursor } from '../cursor.js';
import type { Decoder } from './decoder.js';
import type { Encoding } from './encodings.js';
import type { LineRule } from './line-options.js';
import { CR, LF, unitAt } from './scan.js';

/** Small enough that a block's strings die young, large enough that decoding it is one cheap call. */
const MAX_BLOCK = 32 * 1024;
const MIN_BLOCK = 128;

/** The index after each line end in `text`, which ends in one. */
function endsOf(text: string, anyEnd: boolean): number[] {
  const ends: number[] = [];
  let cr = anyEnd ? text.indexOf('\r') : -1;
  let lf = text.indexOf('\n');
  while (lf >= 0 || cr >= 0) {
    const loneCr = cr >= 0 && (lf < 0 || cr < lf - 1);
    const end = (loneCr ? cr : lf) + 1;
    ends.push(end);
    if (cr >= 0 && cr < end) cr = text.indexOf('\r', end);
    if (!loneCr) lf = text.indexOf('\n', end);
  }
  return ends;
}

/**
 * The fast path for lines: many that are at hand are decoded in one call, and handed out one by one
 * while the cursor stays where the last one left it. Anything unusual is left to the one-line path.
 *
 * Blocks start small and double, so a loop that mixes in other reads wastes little decoding.
 */
export class LineBlock {
  readonly #cursor: Cursor;
  readonly #decoder: Decoder;
  readonly #maxLength: number;
  #text = '';
  /** Where each line ends in the text. */
  #textEnds: number[] = [];
  /** The same in code units of the encoding. */
  #unitEnds: number[] = [];
  #index = 0;
  #size = 0;
  /** What the block is good for. */
  #position = -1;
  #separator: LineRule['separator'];
  #encoding: Encoding | undefined;

  constructor(cursor: Cursor, decoder: Decoder, maxLineLength: number) {
    this.#cursor = cursor;
    this.#decoder = decoder;
    this.#maxLength = Math.min(MAX_BLOCK, maxLineLength);
  }

  /** Consumes and returns the next line, if it can be had this way. */
  next(rule: LineRule): string | undefined {
    const cursor = this.#cursor;
    if (!this.#continues(rule) || (this.#index === this.#textEnds.length && !this.#load())) return undefined;
    const index = this.#index;
    const text = this.#text;
    const from = index === 0 ? 0 : (this.#textEnds[index - 1] as number);
    let end = this.#textEnds[index] as number;
    const units =
      (this.#unitEnds[index] as number) - (index === 0 ? 0 : (this.#unitEnds[index - 1] as number));
    const length = units * this.#decoder.encoding.unit;
    // A seek away and back keeps the position, but not the bytes.
    if (length > cursor.available) return undefined;
    this.#index++;
    cursor.start += length;
    this.#position = cursor.position;
    if (rule.chomp && text.charCodeAt(--end) === LF && end > from && text.charCodeAt(end - 1) === CR) end--;
    return text.slice(from, end);
  }

  /** The one-line path has read a line by `rule`, from `from` up to the cursor. */
  follow(rule: LineRule, from: number): void {
    const eligible = rule.limit === Infinity && (rule.separator === undefined || rule.separator === '\n');
    if (from !== this.#position || rule.separator !== this.#separator) this.#size = 0;
    this.#position = eligible ? this.#cursor.position : -1;
    this.#separator = rule.separator;
    this.#encoding = this.#decoder.encoding;
    this.#index = this.#textEnds.length;
  }

  #continues(rule: LineRule): boolean {
    return (
      this.#position === this.#cursor.position &&
      this.#separator === rule.separator &&
      this.#encoding === this.#decoder.encoding &&
      rule.limit === Infinity
    );
  }

  #load(): boolean {
    const { bytes, start, available } = this.#cursor;
    const { encoding } = this.#decoder;
    const { unit } = encoding;
    const anyEnd = this.#separator === undefined;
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
    const block = bytes.subarray(start, end);
    const text = encoding.decode(block, false);
    if (text === undefined) {
      this.#size = 0;
      return false;
    }
    this.#text = text;
    this.#textEnds = endsOf(text, anyEnd);
    // No encoding of ours has a line end's byte inside a character, so the nth is the nth in both.
    this.#unitEnds =
      text.length * unit === block.length ? this.#textEnds : endsOf(block.toString('latin1'), anyEnd);
    this.#index = 0;
    return true;
  }
}
