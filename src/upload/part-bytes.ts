// The bytes of an upload's parts, and what cuts them off a source.

/** A part's bytes, which can be read any number of times until they are released. */
export interface PartBytes {
  readonly size: number;
  /** The bytes after the first `skip`. */
  chunks(skip: number): AsyncIterable<Buffer> | Iterable<Buffer>;
  release?(): void | Promise<void>;
}

/** Cuts consecutive parts off a source. */
export interface Splitter {
  readonly size: number | undefined;
  /** Passes over so many bytes, or as many as are left. */
  skip(count: number): Promise<void>;
  /** The next `most` bytes, fewer only at the end. */
  cut(most: number): Promise<PartBytes>;
  /** Whether no byte is left to cut. It rejects if the source proves longer than it said. */
  ended(): Promise<boolean>;
  close(): Promise<void>;
}

/** Part buffers that are used again, since fresh ones keep the collector busy. */
export class PartBuffers {
  readonly #spare: Buffer[] = [];

  take(length: number): Buffer {
    const spare = this.#spare.pop();
    return spare && spare.length >= length ? spare : Buffer.allocUnsafeSlow(length);
  }

  give(buffer: Buffer): void {
    this.#spare.push(buffer);
  }

  /** Lets them go now, since a request that is still referred to keeps its whole upload alive. */
  clear(): void {
    this.#spare.length = 0;
  }
}
