// Settles a reader's encoding from its option, byte-order mark and charset, and reports bad text.
import { signatureOf, type Signature } from '../../base/inflate/signatures.js';
import { DecodeError } from '../../base/errors.js';
import type { ReaderSettings } from '../options.js';
import type { Steps } from '../state/call-queue.js';
import type { Cursor } from '../state/cursor.js';
import { encodeSeparator, findEncoding, firstInvalid, requireEncoding, type Encoding } from './encodings.js';

interface ByteOrderMark {
  readonly name: string;
  readonly bytes: readonly number[];
}

const BYTE_ORDER_MARKS: readonly ByteOrderMark[] = [
  { name: 'utf-8', bytes: [0xef, 0xbb, 0xbf] },
  { name: 'utf-16le', bytes: [0xff, 0xfe] },
  { name: 'utf-16be', bytes: [0xfe, 0xff] },
];

/** The most bytes that a character takes in UTF-8 or UTF-16. */
const MAX_CHARACTER = 4;

const ARCHIVE_ADVICE: Record<Signature, string> = {
  gzip: 'read it through decompressed()',
  zstd: 'read it through decompressed()',
  zip: 'take its entries out with a zip library',
  bzip2: 'unpack it first, as Node has no decoder for it',
  xz: 'unpack it first, as Node has no decoder for it',
};

/** What a reader knows of its encoding before it has seen a byte. */
export interface TextOrigin {
  /** A server's charset. A mark overrules it, and an unknown one is ignored. */
  charset?: string | undefined;
  /** The same, where it is known only once the first bytes have come. */
  lateCharset?: (() => string | undefined) | undefined;
  /** Offset 0 is not the start of the text, so there is no mark to look for. */
  midText?: boolean | undefined;
  /** Which ends of the content were cut from a longer one at a byte offset, and so may lie inside a character. */
  cut?: { readonly start: boolean; readonly end: boolean } | undefined;
}

/** Which byte order the zeros in a first line suggest, if every other byte is one. */
function orderOfZeros(line: Buffer): string | undefined {
  const zerosAt = (parity: number): boolean =>
    line.every((byte, index) => index % 2 !== parity || byte === 0);
  if (line.length < 4 || zerosAt(0) === zerosAt(1)) return undefined;
  return zerosAt(1) ? 'utf-16le' : 'utf-16be';
}

/** The little-endian UTF-32 mark reads as the UTF-16 one and a zero, so there the next character must fit too. */
function isUtf32(line: Buffer, marked: string | undefined): boolean {
  const start = line.toString('hex', 0, 8);
  return marked === 'utf-16le'
    ? /^0000(?!0000).{4}0000.{4}/.test(start)
    : !marked && start.startsWith('0000feff');
}

/** A reader's encoding: who chose it, what the byte-order mark says, and turning bytes into text. */
export class Decoder {
  encoding: Encoding;
  /** The caller chose the encoding, so no mark changes it. */
  chosen = false;
  /** The mark has been looked for, so only `choose` changes the encoding now. */
  sniffed: boolean;
  readonly #cursor: Cursor;
  readonly #replace: boolean;
  readonly midText: boolean;
  readonly #cut: TextOrigin['cut'];
  #mark: ByteOrderMark | undefined;
  #lateCharset: TextOrigin['lateCharset'];
  #separator: { text: string; encoding: Encoding; bytes: Buffer } | undefined;

  constructor(
    cursor: Cursor,
    settings: ReaderSettings,
    { charset, lateCharset, midText = false, cut }: TextOrigin,
  ) {
    this.#cursor = cursor;
    this.#cut = cut;
    this.#lateCharset = lateCharset;
    cursor.lifetime.defer(() => (this.#lateCharset = undefined));
    this.#replace = settings.onInvalid === 'replace';
    this.sniffed = this.midText = midText;
    this.encoding = findEncoding(charset ?? 'utf-8') ?? requireEncoding('utf-8');
    if (settings.encoding !== undefined) this.choose(settings.encoding);
  }

  choose(label: string): void {
    // This ends a run of lines that were decoded ahead.
    this.#cursor.settle();
    this.encoding = requireEncoding(label);
    this.#lateCharset = undefined;
    // Plain "utf-16" names no byte order, and leaves that to the mark.
    this.chosen = label.trim().toLowerCase() !== 'utf-16';
    this.#obeyMark();
  }

  #obeyMark(): void {
    if (this.#mark && !this.chosen) this.encoding = requireEncoding(this.#mark.name);
  }

  /** Looks for a byte-order mark, waiting only while the bytes so far could be the start of one. */
  *sniff(): Steps<void> {
    if (this.sniffed) return;
    const { head } = this.#cursor;
    const fits = (mark: ByteOrderMark): boolean =>
      mark.bytes.every((byte, i) => i >= head.length || head[i] === byte);
    const undecided = (): boolean => (BYTE_ORDER_MARKS.find(fits)?.bytes.length ?? 0) > head.length;
    while (undecided() && (yield* this.#cursor.moreHead()));
    this.#mark = BYTE_ORDER_MARKS.find((mark) => mark.bytes.length <= head.length && fits(mark));
    this.sniffed = true;
    const charset = this.#lateCharset?.();
    if (charset) this.encoding = requireEncoding(charset);
    this.#obeyMark();
  }

  /** Gets ready for a text read, and consumes the mark if the cursor is on it. */
  *begin(): Steps<void> {
    yield* this.sniff();
    if (!this.#mark || this.#cursor.position > 0) return;
    this.#cursor.skip(yield* this.#cursor.need(this.#mark.bytes.length));
  }

  /** Refuses a first line that would decode without an error, and yet be garbled. */
  checkFirstLine(length: number, defaultSeparator: boolean): void {
    if (this.midText) return;
    const { bytes, start } = this.#cursor;
    const line = bytes.subarray(start, start + length);
    const { name, unit } = this.encoding;
    const marked = this.#mark?.name;
    if (!this.chosen && isUtf32(line, marked)) {
      throw this.#error(
        0,
        'The text has a UTF-32 byte-order mark, and no encoding option reads UTF-32: convert it to UTF-8',
      );
    }
    if (marked && marked !== name && (unit === 2 || (marked !== 'utf-8' && line.includes(0)))) {
      throw this.#error(
        0,
        `The text has a ${marked} byte-order mark, but the encoding option says ${name}: leave it out`,
      );
    }
    const order = !marked && !this.chosen && defaultSeparator && unit === 1 && orderOfZeros(line);
    if (order) {
      throw this.#error(
        0,
        `Every other byte from offset 0 is zero, so this looks like UTF-16 with no mark: set the encoding option to '${order}'`,
      );
    }
  }

  /** The next `length` bytes as text. They must be at hand, and are not consumed. */
  decode(length: number): string {
    const { bytes, start, position } = this.#cursor;
    const line = bytes.subarray(start, start + length);
    const text = this.encoding.decode(line, this.#replace);
    if (text !== undefined) return text;
    const index = firstInvalid(this.encoding, line);
    throw this.#error(
      position + index,
      `Byte 0x${line.toString('hex', index, index + 1)} at offset ${position + index} is not valid ${this.encoding.name}: ` +
        this.#adviceFor(line, index),
    );
  }

  /** What to do about the bad byte at `index` of the line at the cursor. */
  #adviceFor(line: Buffer, index: number): string {
    const { position, size } = this.#cursor;
    const { kind, unit } = this.encoding;
    const isUnicode = kind === 'utf-8' || unit === 2;
    const stray = unit === 2 ? 2 : line.findIndex((byte) => (byte & 0xc0) !== 0x80);
    const rest = line.subarray(stray < 0 ? line.length : stray);
    const startsCut =
      position === 0 && this.#cut?.start && index === 0 && line.length - rest.length < MAX_CHARACTER;
    if (isUnicode && startsCut && rest.length < line.length)
      return "this part starts inside a character. Skip to the next line with readUntil('\\n'), or set onInvalid: 'replace'";
    const otherEncoding =
      "set the encoding option to the text's own, such as 'windows-1252', or set onInvalid: 'replace'";
    const endsCut = this.#cut?.end && position + line.length === size && line.length - index < MAX_CHARACTER;
    return isUnicode && endsCut
      ? `this part seems to end inside a character, so end it at a line end. Otherwise ${otherEncoding}`
      : otherEncoding;
  }

  /** A separator in the current encoding. The last one is remembered, since loops repeat it. */
  encode(text: string): Buffer {
    const { encoding } = this;
    if (this.#separator?.text !== text || this.#separator.encoding !== encoding) {
      this.#separator = { text, encoding, bytes: encodeSeparator(encoding, text) };
    }
    return this.#separator.bytes;
  }

  #error(offset: number, message: string): DecodeError {
    const signature = this.midText ? undefined : signatureOf(this.#cursor.head);
    if (signature && signature !== 'undecided')
      message = `The data starts like ${signature}, and is not text: ${ARCHIVE_ADVICE[signature]}`;
    return new DecodeError(message, { offset, encoding: this.encoding.name });
  }
}
