import type { Lifetime } from './lifetime.js';
import type { ReaderSettings } from './options.js';
import type { Backing } from './sources/backing.js';
import { checkSize, type Chunks } from './sources/chunks.js';
import { Feed } from './sources/feed.js';
import type { Ranges } from './sources/ranges.js';
import { Window, type LocalSource } from './sources/window.js';
import type { TextOrigin } from './text/decoder.js';

export interface Origin extends TextOrigin {
  /** The source is ours, and is released by itself when a dropped reader is collected. */
  collectable?: boolean | undefined;
}

/** How the rest of the library makes a reader: it gives one of these to the constructor. */
export class Plan {
  private constructor(
    readonly backing: (lifetime: Lifetime) => Backing,
    readonly settings: ReaderSettings,
    readonly origin: Origin,
  ) {}

  static ofChunks(chunks: Chunks, settings: ReaderSettings, origin: Origin = {}): Plan {
    return new Plan(
      (lifetime) => Feed.ofChunks(chunks, settings, () => lifetime.runOnClose()),
      settings,
      origin,
    );
  }

  static ofRanges(ranges: Ranges, settings: ReaderSettings, origin: Origin = {}): Plan {
    return new Plan(() => Feed.ofRanges(ranges, settings), settings, origin);
  }

  static ofWindow(
    source: LocalSource,
    from: number,
    size: number,
    settings: ReaderSettings,
    origin: Origin = {},
  ): Plan {
    checkSize(size, settings.maxSize);
    return new Plan(() => new Window(source, from, size), settings, { ...origin, collectable: true });
  }
}
