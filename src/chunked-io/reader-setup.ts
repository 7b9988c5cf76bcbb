// How the layers above make a reader from chunks, ranges or a local source.
import type { Chunks } from '../base/chunks/chunks.js';
import { checkSize } from '../base/chunks/size-limit.js';
import type { ReaderSettings } from './options.js';
import type { Backing } from './sources/backing.js';
import { CachedSource } from './sources/cached-source.js';
import { LocalSection, type LocalSource } from './sources/local-section.js';
import type { Ranges } from './sources/range-source.js';
import type { Lifetime } from './state/lifetime.js';
import type { TextOrigin } from './text/decoder.js';

export type { Ranges } from './sources/range-source.js';

export interface ReaderOrigin extends TextOrigin {
  /** The source is ours, and is released by itself when a dropped reader is collected. */
  collectable?: boolean | undefined;
  /** Called once as the reader closes, with the source's failure or the reason of the abort, if there was one. */
  onEnd?: ((failure: { error: unknown } | undefined) => void) | undefined;
}

/** How the rest of the library makes a reader: it gives one of these to the constructor. */
export class ReaderSetup {
  private constructor(
    readonly backing: (lifetime: Lifetime) => Backing,
    readonly settings: ReaderSettings,
    readonly origin: ReaderOrigin,
  ) {}

  static ofChunks(chunks: Chunks, settings: ReaderSettings, origin: ReaderOrigin = {}): ReaderSetup {
    return new ReaderSetup(
      (lifetime) => CachedSource.ofChunks(chunks, settings, () => lifetime.runOnClose()),
      settings,
      origin,
    );
  }

  static ofRanges(ranges: Ranges, settings: ReaderSettings, origin: ReaderOrigin = {}): ReaderSetup {
    return new ReaderSetup(() => CachedSource.ofRanges(ranges, settings), settings, origin);
  }

  static ofLocal(
    source: LocalSource,
    from: number,
    size: number,
    settings: ReaderSettings,
    origin: ReaderOrigin = {},
  ): ReaderSetup {
    checkSize(size, settings.maxSize);
    return new ReaderSetup(() => new LocalSection(source, from, size), settings, {
      ...origin,
      collectable: true,
    });
  }
}
