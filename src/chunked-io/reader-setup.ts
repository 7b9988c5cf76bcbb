// How the layers above make a reader from chunks, ranges or a local source.
import type { Chunks } from '../base/chunks/chunks.js';
import { checkSize } from '../base/chunks/size-limit.js';
import type { Ranges } from '../base/ranges/ranges.js';
import type { LocalSource } from './local-source.js';
import type { ReaderSettings } from './options.js';
import type { Backing } from './sources/backing.js';
import { LocalBacking } from './sources/local-backing.js';
import { RangeBacking } from './sources/range-backing.js';
import { StreamBacking } from './sources/stream-backing.js';
import type { Cursor } from './state/cursor.js';
import type { TextOrigin } from './text/decoder.js';

export interface ReaderOrigin extends TextOrigin {
  /** The source is ours, and is released by itself when a dropped reader is collected. */
  collectable?: boolean | undefined;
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
    return new ReaderSetup(
      (cursor) =>
        new StreamBacking(chunks, settings, {
          neededFrom: () => cursor.afterAtHand,
          onEnd: () => cursor.lifetime.runOnClose(),
          onReadThrough: origin.onReadThrough,
        }),
      settings,
      origin,
    );
  }

  static ofRanges(ranges: Ranges, settings: ReaderSettings, origin: ReaderOrigin = {}): ReaderSetup {
    return new ReaderSetup(() => new RangeBacking(ranges, settings), settings, origin);
  }

  static ofLocal(
    source: LocalSource,
    from: number,
    size: number,
    settings: ReaderSettings,
    origin: ReaderOrigin = {},
  ): ReaderSetup {
    checkSize(size, settings.maxSize);
    return new ReaderSetup(() => new LocalBacking(source, from, size), settings, {
      cut: { start: from > 0, end: from + size !== source.size },
      ...origin,
      collectable: true,
    });
  }
}
