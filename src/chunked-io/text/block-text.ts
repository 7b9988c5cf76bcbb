// Turns a block of whole lines into the string that they are cut from, and maps that string back to the bytes.
import { Buffer, isAscii } from 'node:buffer';
import type { Encoding } from './encodings.js';

/** A block is sampled in so many places, for this many bytes each. */
const SAMPLES = 16;
const SAMPLE_LENGTH = 128;
/** If more samples than this are not ASCII, decoding the block whole is cheaper than decoding those lines alone. */
const MOST_SAMPLES_HIT = 5;

/** The offset of the first byte from `from` up to `end` that is not ASCII, or else `end`. */
export type HighByteSearch = (from: number, end: number) => number;

export interface BlockText {
  readonly text: string;
  /**
   * Set if `text` is the bytes as latin1, which is a mere copy. Its ASCII lines are right as they stand, and take
   * one byte for each character. The others, which this finds, must be decoded alone.
   */
  readonly nextHighByte?: HighByteSearch;
}

function highByteSearch(bytes: Buffer): HighByteSearch {
  const skew = bytes.byteOffset % 4;
  const words = new Int32Array(bytes.buffer, bytes.byteOffset - skew, (skew + bytes.length) >> 2);
  return (from, end) => {
    // Sixteen bytes at a time find the neighbourhood, which may start a little early.
    for (let at = from; at < end;) {
      let word = (at + skew) >> 2;
      for (const last = ((end + skew) >> 2) - 4; word <= last; word += 4) {
        const bits =
          (words[word] as number) |
          (words[word + 1] as number) |
          (words[word + 2] as number) |
          (words[word + 3] as number);
        if (bits & 0x80808080) break;
      }
      const near = Math.min(end, word * 4 - skew + 16);
      for (at = Math.max(at, word * 4 - skew); at < near; at++) if ((bytes[at] as number) >= 0x80) return at;
    }
    return end;
  };
}

function isMostlyAscii(length: number, nextHighByte: HighByteSearch): boolean {
  let hits = 0;
  for (let sample = 0; sample < SAMPLES; sample++) {
    const from = Math.floor((length * sample) / SAMPLES);
    const end = Math.min(length, from + SAMPLE_LENGTH);
    if (nextHighByte(from, end) < end) hits++;
  }
  return hits <= MOST_SAMPLES_HIT;
}

/** Gives no text for UTF-16 that is not valid. No other encoding of ours has a line end's byte inside a character. */
export function blockText(bytes: Buffer, encoding: Encoding): BlockText {
  if (encoding.unit === 2) return { text: encoding.decode(bytes, false) ?? '' };
  if (isAscii(bytes)) return { text: bytes.toString('latin1') };
  const nextHighByte = highByteSearch(bytes);
  const text = isMostlyAscii(bytes.length, nextHighByte) ? undefined : encoding.decode(bytes, false);
  return text === undefined ? { text: bytes.toString('latin1'), nextHighByte } : { text };
}

/** The same string if every `\r` has its `\n`, which is quicker to rule out than to replace. */
export function withLoneCrsAsLf(text: string): string {
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1))
    if (text[at + 1] !== '\n') return text.replace(/\r(?!\n)/g, '\n');
  return text;
}

/** How many bytes, from `offset` on, were decoded to `lines`, which end in a line end. */
export function bytesOfLines(lines: string, bytes: Buffer, offset: number, encoding: Encoding): number {
  if (encoding.kind === 'utf-8') return Buffer.byteLength(lines);
  const lineEnd = lines.slice(-1);
  let end = offset;
  for (let at = lines.indexOf(lineEnd); at >= 0 && at < lines.length; at = lines.indexOf(lineEnd, at + 1))
    end = bytes.indexOf(lineEnd.charCodeAt(0), end) + 1;
  return end - offset;
}
