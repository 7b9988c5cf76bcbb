// Bytes that are cheap to fetch from any offset, and reading a stretch of them in order.
import type { AbortScope } from '../waiting/abort.js';
import { turnIfDue } from '../waiting/event-loop.js';

/** Bytes by offset. `kind` says what holds them, for code that has a quicker way for one kind. */
export interface Positional<Kind extends string = string> {
  readonly kind: Kind;
  /** The length: as declared, or once the end has been seen. */
  readonly size: number | undefined;
  /**
   * Some bytes that start at `position`, at least one, or `null` at or past the end. `want` says how
   * many the caller is after; it sizes requests and is never waited for. Aborting the `scope` stops whatever is
   * being fetched for this call alone.
   */
  fetch(position: number, want: number, scope?: AbortScope): Promise<Buffer | null>;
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
    const chunk = bytes.length > end - position ? bytes.subarray(0, end - position) : bytes;
    position += chunk.length;
    yield chunk;
    if (position < end) await turnIfDue();
  }
}
