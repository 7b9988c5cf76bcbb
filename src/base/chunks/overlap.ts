// The bytes that two replies both hold, which are compared to show that they are of one file.
import { NO_BYTES } from './chunks.js';

/** Enough that two files rarely agree on it by chance, and too little to cost a round trip. */
export const OVERLAP = 4096;

/** The last bytes before an offset, at most `OVERLAP` of them, in a copy of its own. */
export class Overlap {
  /** The offset after its last byte. */
  end: number;
  #length = 0;
  #bytes = NO_BYTES;

  /** Holds the end of `bytes`, which start at `from`. */
  constructor(from: number, bytes: Buffer = NO_BYTES) {
    this.end = from;
    this.append(bytes);
  }

  get from(): number {
    return this.end - this.#length;
  }

  get bytes(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  /** Whether a match proves a reply's offset. A few bytes, or a run of one byte, would match at other offsets too. */
  get distinctive(): boolean {
    const { bytes } = this;
    return bytes.length === OVERLAP && bytes.some((byte) => byte !== bytes[0]);
  }

  copy(): Overlap {
    return new Overlap(this.from, this.bytes);
  }

  /** Adds the bytes that follow `end`, and forgets those that no longer fit. */
  append(chunk: Buffer): void {
    const added = Math.min(chunk.length, OVERLAP);
    if (added === 0) return;
    if (this.#length === 0) this.#bytes = Buffer.allocUnsafeSlow(OVERLAP);
    const kept = Math.min(this.#length, OVERLAP - added);
    this.#bytes.copyWithin(0, this.#length - kept, this.#length);
    chunk.copy(this.#bytes, kept, chunk.length - added);
    this.#length = kept + added;
    this.end += chunk.length;
  }

  /** Whether a chunk that starts at `position` has the same bytes, as far as it covers any of these. */
  agrees(position: number, chunk: Buffer): boolean {
    const from = Math.max(this.from, position);
    const end = Math.min(this.end, position + chunk.length);
    if (from >= end) return true;
    return this.#bytes
      .subarray(from - this.from, end - this.from)
      .equals(chunk.subarray(from - position, end - position));
  }
}
