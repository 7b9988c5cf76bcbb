// How the layers above make a reader from chunks, ranges or a local source.
import type { Chunks } from '../base/chunks/chunks.js';
import { checkSize } from '../base/chunks/size-limit.js';
import type { Ranges } from '../scheduler/ranges.js';
import type { LocalSource } from './local-source.js';
import type { ReaderSettings } from './options.js';
import type { Backing } from './backings/backing.js';
import { LocalBacking } from './backings/local-backing.js';
import { RangeBacking } from './backings/range-backing.js';
import { StreamBacking } from './backings/stream-backing.js';
import type { Cursor } from './state/cursor.js';
import type { ParentLifetime } from './state/lifetime.js';
import type { TextOrigin } from './text/decoder.js';

export interface ReaderOrigin extends TextOrigin {
  /** The source is ours, and is released by itself when a dropped reader is collected. */
  collectable?: boolean | undefined;
  /** Set if the source is another reader, whose closing must reach this one's streams. */
  parent?: ParentLifetime | undefined;
  /** Called once as the reader closes, with the source's failure or the reason of the abort, if there was one. */
  onEnd?: ((failure: { error: unknown } | undefined) => void) | undefined;
  /** Called when a one-shot source is read through to reach an offset that is far ahead. */
  onReadThrough?: (() => void) | undefined;
}

/** How the rest of the library makes a reader: it gives one of these to the constructor. */
export class ReaderSetup {
  private constructor(
    readonly backing: (cursor: Cursor) => Backing,
    readonly settings: ReaderSettings,
    readonly origin: ReaderOrigin,
  ) {}

  static ofChunks(chunks: Chunks, settings: ReaderSettings, origin: ReaderOrigin = {}): ReaderSetup {
    const backing = (cursor: Cursor): Backing =>
      new StreamBacking(chunks, settings, {
        neededFrom: () => cursor.afterAtHand,
        onEnd: () => cursor.lifetime.runOnClose(),
        onReadThrough: origin.onReadThrough,
      });
    return new ReaderSetup(backing, settings, origin);
  }

  static ofRanges(ranges: Ranges, settings: ReaderSettings, origin: ReaderOrigin = {}): ReaderSetup {
    if (!settings.checksum)
      return new ReaderSetup(
        (cursor) => new RangeBacking(ranges, settings, (bytes) => cursor.dropSpoiled(bytes)),
        settings,
        origin,
      );
    const source = new RangeBacking(ranges, { ...settings, rewindable: false });
    source.stopCaching();
    return ReaderSetup.#inOrder(source, settings, origin);
  }

  static ofLocal(
    source: LocalSource,
    from: number,
    size: number,
    settings: ReaderSettings,
    given: ReaderOrigin = {},
  ): ReaderSetup {
    checkSize(size, settings.maxSize);
    const origin = {
      cut: { start: from > 0, end: from + size !== source.size },
      ...given,
      collectable: true,
    };
    if (settings.checksum)
      return ReaderSetup.#inOrder(new LocalBacking(source, from, size), settings, origin);
    const backing = (cursor: Cursor): Backing =>
      new LocalBacking(source, from, size, () => cursor.dropSpoiled({ from: 0, end: size }));
    return new ReaderSetup(backing, settings, origin);
  }

  /** A checksum needs every byte in order, so a source that could jump is read as a one-shot one. */
  static #inOrder(
    source: RangeBacking | LocalBacking,
    settings: ReaderSettings,
    origin: ReaderOrigin,
  ): ReaderSetup {
    let position = 0;
    const chunks: Chunks = {
      close: () => source.close(),
      async next() {
        const chunk = await source.fetch(position, 1);
        position += chunk?.length ?? 0;
        return chunk;
      },
    };
    const backing = (cursor: Cursor): Backing =>
      new StreamBacking(chunks, { ...settings, size: source.size }, { neededFrom: () => cursor.afterAtHand });
    return new ReaderSetup(backing, settings, origin);
  }
}
