// Finds a part in a body of unknown length, by reading up to it.
import { NO_BYTES, startingWith, type Chunks } from '../base/chunks/chunks.js';
import { checkSize } from '../base/chunks/size-limit.js';
import { StreamCache, beyondCache } from '../cache/stream-cache.js';
import type { Extent } from '../base/extents.js';
import type { KeptTail } from '../chunked-io/local-source.js';
import type { ReaderSettings } from '../chunked-io/options.js';
import { cutTo, outOfRange } from './bounds.js';

/** A part of content whose length is unknown. */
export interface Found {
  readonly chunks: Chunks | KeptTail;
  readonly size: number | undefined;
}

/** Passes over the content up to the part's start, and ends it at the part's end. */
async function skipTo(content: Chunks, wanted: Extent): Promise<Found> {
  let seen = 0;
  let last = NO_BYTES;
  while (seen < wanted.from) {
    const chunk = await content.next();
    if (chunk === null) throw outOfRange(wanted.from, seen);
    seen += (last = chunk).length;
  }
  const rest = startingWith(last.subarray(last.length - (seen - wanted.from)), content);
  let left = wanted.end - wanted.from;
  const chunks: Chunks = {
    close: () => rest.close(),
    async next() {
      const chunk = left > 0 ? ((await rest.next())?.subarray(0, left) ?? null) : null;
      left -= chunk?.length ?? left;
      if (left === 0) await rest.close();
      return chunk;
    },
  };
  return { chunks, size: undefined };
}

/** Reads all the content and keeps only its tail, so an endless body fills no disk. */
async function keepTail(content: Chunks, wanted: Extent, settings: ReaderSettings): Promise<Found> {
  const length = -wanted.from;
  const capacity = Math.min(length, settings.rewindable ? settings.maxCacheSize : Infinity);
  const cache = new StreamCache(capacity, { ...settings, namedCache: false });
  try {
    for (let chunk; (chunk = await content.next());) {
      await cache.append(chunk);
      if (wanted.end === Infinity) checkSize(Math.min(length, cache.end), settings.maxSize);
      if (capacity < length && cache.oldest > 0)
        throw beyondCache(`Keeping the last ${length} bytes`, capacity);
    }
    const { from, end } = cutTo(cache.end, wanted);
    const size = end - from;
    checkSize(size, settings.maxSize);
    const fetch = async (position: number, want: number): Promise<Buffer | null> =>
      position < size ? cache.read(from + position, Math.min(want, size - position)) : null;
    return { chunks: { kind: 'tail', size, fetch, close: () => cache.store.close() }, size };
  } catch (error) {
    await cache.store.close();
    throw error;
  }
}

/** Finds a part in content that has to be read from its start. */
export async function readThrough(content: Chunks, wanted: Extent, settings: ReaderSettings): Promise<Found> {
  try {
    return await (wanted.from < 0 ? keepTail(content, wanted, settings) : skipTo(content, wanted));
  } catch (error) {
    await content.close();
    throw error;
  }
}
