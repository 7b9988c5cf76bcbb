// The one owner of a reader's first reply. Until a range has brought bytes, that reply is the only way to them that
// is known to work. So it is closed only here: once a range has worked, or when it loses a race at the deadline.
import { isWithinReach } from '../base/waiting/deadline.js';
import type { OpenRange } from './open-range.js';
import { raceFirstReply, type RacingRange, type RacingReply } from './race-first-reply.js';
import type { OpenReply, Ranges } from './ranges.js';
import type { WaitingRead } from './waiting-read.js';

/** What it needs of the reader's other ranges. */
interface Others {
  readonly ranges: Ranges;
  readonly reads: { readonly lastSerial: number; pull(range: OpenRange): Promise<void> };
  isOpen(range: OpenRange): boolean;
  close(range: OpenRange): Promise<void>;
}

export class FirstReply {
  /** The reads up to this serial were waiting when a trial was refused, so they make no trial of their own. */
  #refusedUpTo = 0;
  #jumpWorked = false;
  #races = 0;

  constructor(
    readonly range: OpenRange,
    private readonly others: Others,
    private readonly reply: OpenReply,
  ) {
    reply.onBreak(() => this.#leaveRaces());
  }

  get #isOpen(): boolean {
    return this.others.isOpen(this.range);
  }

  /** Whether it must stay open, as no range has shown that the reader could do without it. */
  get isKept(): boolean {
    return this.#isOpen && !this.#jumpWorked && !this.range.readAhead?.prefetchWorked;
  }

  /** While this reply can still bring a read's bytes, a range for them is only a trial. */
  kindOfRangeFor({ position, serial }: WaitingRead): 'range' | 'trial' | 'stand-in' {
    const { inDoubt, attemptsAllowed } = this.others.ranges;
    if (!this.isKept || !this.range.covers(position) || inDoubt) return 'range';
    return serial <= this.#refusedUpTo || attemptsAllowed === 0 ? 'stand-in' : 'trial';
  }

  trialRefused(): void {
    this.#refusedUpTo = this.others.reads.lastSerial;
  }

  gotBytesFrom(range: OpenRange): void {
    if (range === this.range || this.#jumpWorked) return;
    this.#jumpWorked = true;
    this.closeIfNeedless();
  }

  /** It has no end short of the file's, so its server would go on filling the socket. */
  closeIfNeedless(): void {
    if (this.#isOpen && !this.isKept && this.range.idle) void this.others.close(this.range);
  }

  /** A reply that breaks while a range is awaited is not resumed. That would spend retries on bytes that nobody wants. */
  #leaveRaces(): void {
    if (this.#races === 0) return;
    void this.others.close(this.range);
    this.others.ranges.report('first reply broke');
  }

  /** Pulls a range once. While this reply is open, any other range is raced against it. */
  advance(range: OpenRange): Promise<void> {
    if (range !== this.range && this.#isOpen) return this.#race(range);
    return range.kind === 'stand-in' ? this.others.close(range) : this.others.reads.pull(range);
  }

  async #race(range: OpenRange): Promise<void> {
    const { others } = this;
    const pulling = range.kind === 'stand-in' ? undefined : others.reads.pull(range);
    const contender: RacingRange = {
      outcome: pulling?.then(() => 'answered') ?? Promise.resolve('refused'),
      get status() {
        return range.chunks.status;
      },
    };
    this.#races++;
    const winner = await raceFirstReply(contender, this.#headingFor(range), this.reply.deadline);
    this.#races--;
    if (!others.isOpen(range)) return;
    if (!pulling) return others.close(range);
    if (winner === 'range') return pulling;
    if (range.hasBytes) return;
    others.ranges.report('slow answer');
    return others.close(range);
  }

  /** This reply on its way to the first byte that the reads of `rival` wait for. */
  #headingFor(rival: OpenRange): RacingReply {
    const { range, others, isKept: wasKept } = this;
    let target = Infinity;
    for (const { position } of rival.reads) target = Math.min(target, position);
    const distance = (): number => (target < range.end ? target - range.position : Infinity);
    // Once another range has worked, this reply evidently blocks none.
    const isInRace = (): boolean => others.isOpen(rival) && (wasKept ? this.isKept : this.#isOpen);
    return {
      get open() {
        return isInRace();
      },
      get resumable() {
        const { jumps, mayRefuseAgain } = others.ranges;
        if (rival.kind === 'stand-in' && mayRefuseAgain && isWithinReach(distance())) return false;
        return jumps || distance() < 0;
      },
      get distance() {
        return distance();
      },
      async readOn() {
        if (range.position <= target) await others.reads.pull(range);
        return range.position > target;
      },
      giveUp() {
        void others.close(range);
        others.ranges.report('blocks a request');
      },
    };
  }
}
