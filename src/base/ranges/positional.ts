// Bytes that can be fetched by offset, and reading a stretch of them in order.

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

/** The bytes of `source` from `from` up to `end`, or to its own end. Each chunk is the caller's. */
export async function* chunksBetween(
  source: Pick<Positional, 'fetch'>,
  from: number,
  end: number,
): AsyncGenerator<Buffer> {
  for (let position = from; position < end;) {
    const bytes = await source.fetch(position, end - position);
    if (bytes === null) return;
    yield bytes.length > end - position ? bytes.subarray(0, end - position) : bytes;
    position += bytes.length;
  }
}
