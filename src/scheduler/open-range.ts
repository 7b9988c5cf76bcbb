// One open range of a reader, and what its state means for scheduling.
import { performance } from 'node:perf_hooks';
import type { RangeChunks } from './ranges.js';
import { NEAR } from './request-size.js';
import type { ReadAhead } from './read-ahead.js';

/** A range with more to give keeps its slot for this long between pulls, or concurrent reads would close each other's. */
export const GRACE = 100;

/** An open range, which is read in order. */
export interface RangeStream {
  /**
   * - `whole`: the first reply, with all of the content.
   * - `probe`: the first reply, with a range that was asked for in advance. It stays open until it is read.
   * - `trial`: a speculative range, while the whole reply is kept in case it is refused. Its first pull makes it a `range`.
   */
  kind: 'whole' | 'probe' | 'trial' | 'range';
  chunks: RangeChunks;
  readonly from: number;
  /** The offset of its next byte. */
  position: number;
  /** The offset after its last byte. A later range may cut it shorter. */
  end: number;
  /** The offset up to which some read is known to want its bytes. */
  wanted: number;
  /** How much was read in order before `from`. */
  readonly behind: number;
  lastUsed: number;
  /** The pull in flight, which every read that waits on this range shares. */
  pending?: Promise<Buffer | null> | undefined;
  readAhead?: ReadAhead;
}

export const prefetches = ({ readAhead }: RangeStream): number => readAhead?.ahead.length ?? 0;
export const isTrial = ({ kind }: RangeStream): boolean => kind === 'trial';
export const isInUse = ({ pending, kind }: RangeStream): boolean => pending !== undefined || kind === 'probe';
export const holdsSlot = ({ kind, readAhead }: RangeStream): boolean =>
  kind !== 'probe' && (readAhead?.hasPrimary ?? true);

/** Whether it may be closed to free its slot. */
export function isIdle(stream: RangeStream): boolean {
  const satisfied = stream.position >= stream.wanted && prefetches(stream) === 0;
  return !isInUse(stream) && (satisfied || performance.now() - stream.lastUsed >= GRACE);
}

/** Whether reading on to `position` is quicker than a new request. */
export function isNear({ kind, position: next, readAhead }: RangeStream, position: number): boolean {
  return kind === 'probe' || position - next <= NEAR || (readAhead?.hasFetched(position) ?? false);
}
