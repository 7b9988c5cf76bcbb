/** Bytes by position. */
export interface Positional {
  /** The length: as declared, or once the end has been seen. */
  readonly size: number | undefined;
  /**
   * Some bytes that start at `position`, at least one, or `null` at or past the end. `want` says how
   * many the caller is after; it sizes requests and is never waited for.
   */
  fetch(position: number, want: number): Promise<Buffer | null>;
}

/** What a cursor reads from. */
export interface Backing extends Positional {
  /** A result may be overwritten by the next fetch. Otherwise it is the caller's. */
  readonly borrowed: boolean;
  /** Reaching a position means passing every byte before it. */
  readonly inOrder: boolean;
  /** The same bytes, where reads that leave the cursor alone have a better way to them. */
  readonly strays?: Positional;
  /** Nobody will go back any more. */
  stopCaching?(): void;
  /** The path of a file with the whole content, where one can be had without a copy. */
  file?(extension: string): Promise<string | undefined>;
  close(): Promise<void>;
}

/** The bytes of `source` from `from` up to `end`, or to its own end. Each chunk is the caller's. */
export async function* stretchOf(source: Positional, from: number, end: number): AsyncGenerator<Buffer> {
  for (let position = from; position < end;) {
    const bytes = await source.fetch(position, end - position);
    if (bytes === null) return;
    yield bytes.length > end - position ? bytes.subarray(0, end - position) : bytes;
    position += bytes.length;
  }
}
