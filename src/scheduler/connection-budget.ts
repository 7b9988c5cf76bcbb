// The one count of a reader's connections, and what it leaves room for.
import { ExtraConnections } from './extra-connections.js';
import type { OpenRange } from './open-range.js';
import type { Ranges } from './ranges.js';

/** Scattered reads may use this many connections, or `connections` if that is more. Further ones wait. */
const MIN_FOR_READS = 8;

export class ConnectionBudget {
  /** The connections of prefetches. */
  readonly extras: ExtraConnections;

  /** `onFree` is called when a prefetch gives its connection back. */
  constructor(
    private readonly ranges: Ranges,
    private readonly connections: number,
    private readonly open: ReadonlySet<OpenRange>,
    onFree: () => void,
  ) {
    this.extras = new ExtraConnections(ranges, connections, onFree);
  }

  #count(): { primaries: number; trials: number; prefetches: number } {
    const count = { primaries: 0, trials: 0, prefetches: 0 };
    for (const range of this.open) {
      if (range.holdsConnection) count.primaries++;
      if (range.kind === 'trial') count.trials++;
      count.prefetches += range.prefetches;
    }
    return count;
  }

  /** A `trial` needs room for a `read` too. A prefetch that is complete still counts, for the memory that it holds. */
  hasRoomFor(purpose: 'read' | 'trial' | 'prefetch'): boolean {
    const { connections, extras } = this;
    const { primaries, trials, prefetches } = this.#count();
    switch (purpose) {
      case 'read':
        return primaries + extras.inUse < Math.max(MIN_FOR_READS, connections);
      case 'trial':
        return trials < this.ranges.attemptsAllowed;
      case 'prefetch':
        return primaries + prefetches <= connections && extras.hasRoom(primaries);
    }
  }
}
