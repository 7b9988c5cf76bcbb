// Cuts a block of bytes into lines, each only when it is asked for, and knows where in the bytes it stands.
import { isAscii } from 'node:buffer';
import { decodeBetween, type Encoding } from './encodings.js';
import { CR } from './find-separator.js';
import type { LineRule } from './line-options.js';

/** Decoding one line alone costs about as much as this many bytes cost in a block that is decoded whole. */
const LINE_DECODE_COST = 512;
/** So many lines may be decoded alone before their share of the block says anything. */
const SAMPLE_LINES = 4;

/** Steps through a text that ends in a line end. */
class LineCutter {
  /** The current line: where it starts, where what is handed out stops, and where the next one starts. */
  start = 0;
  stop = 0;
  end = 0;
  readonly #text: string;
  readonly #hasCr: boolean;
  readonly #crEndsLines: boolean;
  readonly #chomp: boolean;
  /** Where the last search for each character found it. */
  #lf = 0;
  #cr = 0;

  constructor(text: string, { separator, chomp }: LineRule) {
    this.#text = text;
    this.#chomp = chomp;
    this.#hasCr = text.includes('\r');
    this.#crEndsLines = this.#hasCr && separator === undefined;
  }

  /** Moves to the next line, if there is one. */
  advance(): boolean {
    const start = (this.start = this.end);
    if (this.atEnd) return false;
    let last = (this.#lf = this.#find('\n', this.#lf));
    if (this.#crEndsLines) {
      this.#cr = this.#find('\r', this.#cr);
      if (this.#cr + 1 < last) last = this.#cr;
    }
    this.end = last + 1;
    if (!this.#chomp) this.stop = last + 1;
    else this.stop = this.#hasCr && last > start && this.#text.charCodeAt(last - 1) === CR ? last - 1 : last;
    return true;
  }

  /**
   * The next `character`, or an index well past the end. The search starts no earlier than the last one ended,
   * which keeps the time linear. Skipping it by a branch would not, as V8 may run an `indexOf` ahead of its branch.
   */
  #find(character: string, lastFound: number): number {
    const index = this.#text.indexOf(character, Math.max(this.start, lastFound));
    return index < 0 ? this.#text.length + 1 : index;
  }

  get atEnd(): boolean {
    return this.end === this.#text.length;
  }

  get line(): string {
    return this.#text.slice(this.start, this.stop);
  }
}

/** Returns a search for the next byte that is not ASCII, which gives the length if there is none. */
function highByteSearch(bytes: Buffer): (from: number) => number {
  const skew = bytes.byteOffset % 4;
  const words = new Int32Array(bytes.buffer, bytes.byteOffset - skew, (skew + bytes.length) >> 2);
  return (from) => {
    // Sixteen bytes at a time find the neighbourhood, which may start a little early.
    for (let at = from; at < bytes.length;) {
      let word = (at + skew) >> 2;
      for (const last = words.length - 4; word <= last; word += 4) {
        const bits =
          (words[word] as number) |
          (words[word + 1] as number) |
          (words[word + 2] as number) |
          (words[word + 3] as number);
        if (bits & 0x80808080) break;
      }
      const end = Math.min(bytes.length, word * 4 - skew + 16);
      for (at = Math.max(at, word * 4 - skew); at < end; at++) if ((bytes[at] as number) >= 0x80) return at;
    }
    return bytes.length;
  };
}

/**
 * The lines of a block that ends in a line end.
 *
 * They are found in a string with one character for each code unit, so an index there is a byte offset too.
 * That is the block as latin1, a mere copy, where an ASCII line needs no decoding. Any other line is decoded
 * alone, and once those prove common, the rest of the block is decoded whole.
 */
export class DecodedLines {
  readonly #bytes: Buffer;
  readonly #encoding: Encoding;
  readonly #rule: LineRule;
  readonly #units: LineCutter;
  /** Lines that end by this offset are right as they stand in `#units`. */
  #plainUntil: number;
  #nextHighByte: ((from: number) => number) | undefined;
  #decodedAlone = 0;
  #triedWhole = false;
  /** No encoding of ours has a line end's byte inside a character, so this has the same lines as `#units`. */
  #decodedRest: LineCutter | undefined;
  /** How many lines `#units` is behind that. It catches up only when it is asked for the bytes consumed. */
  #behind = 0;

  /** Gives `undefined` for UTF-16 that is not valid, which has no string of its units. */
  static of(bytes: Buffer, encoding: Encoding, rule: LineRule): DecodedLines | undefined {
    const units = encoding.unit === 2 ? encoding.decode(bytes, false) : bytes.toString('latin1');
    return units === undefined ? undefined : new DecodedLines(bytes, encoding, rule, units);
  }

  private constructor(bytes: Buffer, encoding: Encoding, rule: LineRule, units: string) {
    this.#bytes = bytes;
    this.#encoding = encoding;
    this.#rule = rule;
    this.#units = new LineCutter(units, rule);
    this.#nextHighByte = encoding.unit === 2 || isAscii(bytes) ? undefined : highByteSearch(bytes);
    this.#plainUntil = this.#nextHighByte?.(0) ?? units.length;
  }

  /** The bytes that the lines so far have taken. */
  get consumed(): number {
    if (this.#decodedRest?.atEnd) return this.#bytes.length;
    for (; this.#behind > 0; this.#behind--) this.#units.advance();
    return this.#units.end * this.#encoding.unit;
  }

  /** The next line. Gives `undefined` after the last one, and before one that is not valid. */
  next(): string | undefined {
    const rest = this.#decodedRest;
    if (rest) {
      if (!rest.advance()) return undefined;
      this.#behind++;
      return rest.line;
    }
    const units = this.#units;
    if (!units.advance()) return undefined;
    return units.end <= this.#plainUntil ? units.line : this.#decodeAlone();
  }

  #decodeAlone(): string | undefined {
    const { start, stop, end } = this.#units;
    const line = decodeBetween(this.#encoding, this.#bytes, start, stop);
    if (line === undefined) {
      this.#units.end = start;
      return undefined;
    }
    if (!this.#triedWhole && ++this.#decodedAlone > SAMPLE_LINES + start / LINE_DECODE_COST) {
      this.#triedWhole = true;
      const text = this.#encoding.decode(this.#bytes.subarray(end), false);
      if (text !== undefined) this.#decodedRest = new LineCutter(text, this.#rule);
    }
    if (!this.#decodedRest) this.#plainUntil = this.#nextHighByte?.(end) ?? end;
    return line;
  }
}
