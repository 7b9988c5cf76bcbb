// Cuts lines out of a block of the bytes at hand, with no queued call for each. Every way to read lines starts here.
import { NO_BYTES } from '../../base/chunks/chunks.js';
import { turnIfDue } from '../../base/waiting/event-loop.js';
import type { Cursor } from '../state/cursor.js';
import { blockText, bytesOfLines, withLoneCrsAsLf, type HighByteSearch } from './block-text.js';
import type { Decoder } from './decoder.js';
import { decodeBetween, type Encoding } from './encodings.js';
import { CR, LF, unitAt } from './find-separator.js';
import { PLAIN_GETS, type LineRule } from './line-options.js';

/** Small enough that a block's strings die young, large enough that decoding it is one cheap call. */
const MAX_BLOCK = 64 * 1024;
const MIN_BLOCK = 128;
/** Blocks of so many bytes in all take well under a millisecond, so the clock need not be read more often. */
const BYTES_PER_CLOCK_CHECK = 4096;

/**
 * Anything unusual is left to `TextReader`, which then reads one line: a first, long, unfinished or invalid one,
 * or one with a limit or a separator of its own.
 *
 * The cursor is moved only when somebody needs its position. Blocks start small, and double while each is read to
 * its end, so a loop that mixes in other reads wastes little decoding.
 */
export class LineBlock {
  readonly #cursor: Cursor;
  readonly #decoder: Decoder;
  readonly #maxLength: number;
  #size = 0;
  #sinceClockCheck = 0;

  // The block, and what it was made from and for.
  #bytes = NO_BYTES;
  #text = '';
  /** The text with a `\n` as the last character of every line. */
  #lineEnds = '';
  #nextHighByte: HighByteSearch | undefined;
  #hasCr = false;
  #atHand = NO_BYTES;
  #position = 0;
  #encoding: Encoding;
  #separator = PLAIN_GETS.separator;

  /** Where in the text the next line starts. */
  #at = 0;
  /** Lines that end by this index are right as they stand in the text. */
  #plainUntil = 0;
  /** How far the cursor has been moved, in the text and in the bytes. */
  #movedText = 0;
  #movedBytes = 0;
  /** Set while lines of this rule are being handed out, and nothing else has used the cursor. */
  #serving: LineRule | undefined;

  constructor(cursor: Cursor, decoder: Decoder, maxLineLength: number) {
    this.#cursor = cursor;
    this.#decoder = decoder;
    this.#encoding = decoder.encoding;
    this.#maxLength = Math.min(MAX_BLOCK, maxLineLength);
    cursor.lifetime.defer(() => this.#set(NO_BYTES, NO_BYTES));
  }

  /** Consumes and returns the next line, if it can be had this way. */
  next(rule: LineRule): string | undefined {
    if (!this.#isServing(rule) && !this.#serve(rule)) return undefined;
    return this.#cut(this.#text, this.#at, this.#lineEnds.indexOf('\n', this.#at), rule.chomp);
  }

  /** The same in a loop, which is quicker. It stops at the block's end, or when `take` says no or uses the cursor. */
  takeWhile(rule: LineRule, take: (line: string) => boolean): void {
    if (!this.#isServing(rule) && !this.#serve(rule)) return;
    const [text, lineEnds, { chomp }] = [this.#text, this.#lineEnds, rule];
    for (let start = this.#at, last; start < text.length; start = last + 1) {
      const line = this.#cut(text, start, (last = lineEnds.indexOf('\n', start)), chomp);
      if (line === undefined || !take(line) || this.#serving !== rule) return;
    }
  }

  #isServing(rule: LineRule): boolean {
    return rule === this.#serving && this.#at < this.#text.length;
  }

  /** Consumes the line from `start` through `last`, unless it is not valid. */
  #cut(text: string, start: number, last: number, chomp: boolean): string | undefined {
    const end = last + 1;
    const endsInCrLf = this.#hasCr && last > start && text.charCodeAt(last - 1) === CR;
    const stop = !chomp ? end : endsInCrLf ? last - 1 : last;
    if (end > this.#plainUntil) return this.#decodeAlone(stop, end);
    this.#at = end;
    return text.slice(start, stop);
  }

  /** A promise to wait for, if blocks have kept the event loop from turning. `next` declines until then. */
  turnIfDue(): Promise<void> | undefined {
    if (this.#sinceClockCheck < BYTES_PER_CLOCK_CHECK) return undefined;
    const turn = turnIfDue();
    if (!turn) this.#sinceClockCheck = 0;
    return turn;
  }

  #decodeAlone(stop: number, end: number): string | undefined {
    const line = decodeBetween(this.#encoding, this.#bytes, this.#at, stop);
    if (line === undefined) return undefined;
    this.#at = end;
    this.#findPlainLines();
    return line;
  }

  #findPlainLines(): void {
    this.#plainUntil = this.#nextHighByte?.(this.#at, this.#bytes.length) ?? this.#text.length;
  }

  /** Gets ready to hand out lines: from this block if it has more and the cursor is still in it, or else from a new one. */
  #serve(rule: LineRule): boolean {
    if (rule.limit !== Infinity || (rule.separator !== undefined && rule.separator !== '\n')) return false;
    const { position, bytes } = this.#cursor;
    const carriesOn =
      this.#at < this.#text.length &&
      position === this.#position + this.#movedBytes &&
      bytes === this.#atHand &&
      rule.separator === this.#separator &&
      this.#decoder.encoding === this.#encoding;
    if (!carriesOn && !this.#load(rule)) return false;
    this.#cursor.skipLater(this.#moveCursor);
    this.#serving = rule;
    return true;
  }

  readonly #moveCursor = (): void => {
    const moved = this.#bytesBefore(this.#at);
    this.#cursor.skip(moved - this.#movedBytes);
    this.#movedText = this.#at;
    this.#movedBytes = moved;
    this.#serving = undefined;
  };

  #bytesBefore(index: number): number {
    const text = this.#text;
    const bytes = this.#bytes;
    const encoding = this.#encoding;
    if (index === text.length) return bytes.length;
    if (text.length * encoding.unit === bytes.length) return index * encoding.unit;
    return (
      this.#movedBytes + bytesOfLines(text.slice(this.#movedText, index), bytes, this.#movedBytes, encoding)
    );
  }

  #load({ separator }: LineRule): boolean {
    const { bytes, start, available, position } = this.#cursor;
    if (position === 0 || !this.#decoder.sniffed || this.turnIfDue()) return false;
    const wasted = this.#at < this.#text.length;
    this.#size = Math.min(this.#maxLength, wasted ? MIN_BLOCK : Math.max(MIN_BLOCK, this.#size * 2));
    this.#sinceClockCheck += this.#size;
    const encoding = (this.#encoding = this.#decoder.encoding);
    const { unit } = encoding;
    const seen = Math.min(this.#size, available);
    const limit = start + seen - (seen % unit);
    let end = limit;
    for (; end > start; end -= unit) {
      const last = unitAt(bytes, end - unit, encoding);
      // A `\r` at the very edge may be half of a `\r\n`.
      if (last === LF || (last === CR && separator === undefined && end < limit)) break;
    }
    this.#position = position;
    this.#separator = separator;
    this.#set(end > start ? bytes.subarray(start, end) : NO_BYTES, bytes);
    // Invalid UTF-16 gives no text, which is as much of a waste.
    if (end > start && this.#text === '') this.#size = 0;
    return this.#text !== '';
  }

  #set(bytes: Buffer, atHand: Buffer): void {
    ({ text: this.#text, nextHighByte: this.#nextHighByte } = blockText(bytes, this.#encoding));
    this.#bytes = bytes;
    this.#atHand = atHand;
    this.#hasCr = this.#text.includes('\r');
    this.#lineEnds = this.#hasCr && this.#separator === undefined ? withLoneCrsAsLf(this.#text) : this.#text;
    this.#at = this.#movedText = this.#movedBytes = 0;
    this.#findPlainLines();
  }
}
