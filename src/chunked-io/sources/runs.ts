import { NotRewindableError } from '../../errors.js';
import type { Extents } from '../storage/extents.js';
import type { Chunks } from './chunks.js';

/** Chunks that are being read in order, and the offsets that they cover. */
export interface Run {
  readonly chunks: Chunks;
  readonly from: number;
  /** The offset of its next byte. */
  position: number;
  /** The offset after its last wanted byte. A later run may cut it shorter. */
  end: number;
  /** The pull in flight, which everyone who waits on this run shares. */
  pending?: Promise<Buffer | null> | undefined;
}

/** Decides which run brings a byte that is not cached. */
export interface Runs {
  readonly size: number | undefined;
  readonly inOrder: boolean;
  readonly borrowed: boolean;
  /** The run to pull for `position`; `null` at the end; or a promise to wait for before asking again. */
  runFor(position: number, want: number, cached: Extents | undefined): Run | null | Promise<unknown>;
  /** A pull of the run has settled. */
  pulled?(run: Run): void;
  /** The run has given all its bytes. */
  finish(run: Run): Promise<void>;
  close(): Promise<void>;
}

/** A source that is read once, in order. */
export class SingleRun implements Runs {
  readonly inOrder = true;
  readonly borrowed: boolean;
  size: number | undefined;
  readonly #run: Run;
  readonly #onEnd: () => Promise<void>;
  #ended = false;

  constructor(chunks: Chunks, size: number | undefined, onEnd: () => Promise<void>) {
    this.borrowed = chunks.borrowed === true;
    this.size = size;
    this.#run = { chunks, from: 0, position: 0, end: Infinity };
    this.#onEnd = onEnd;
  }

  runFor(position: number): Run | null {
    if (position < this.#run.position) {
      throw new NotRewindableError(
        `Byte ${position} is gone: the reader was no longer rewindable when it passed`,
      );
    }
    // A declared size is not trusted: only the source's own end shows that it did not run past.
    return this.#ended ? null : this.#run;
  }

  async finish(run: Run): Promise<void> {
    this.size = run.position;
    await this.close();
    this.#ended = true;
  }

  async close(): Promise<void> {
    try {
      await this.#run.chunks.close();
    } finally {
      await this.#onEnd();
    }
  }
}
