// Races a range against the first reply of the same file. That reply may be what blocks the range, as on a server
// with one worker. It may also be the only way to the bytes, as on a URL that has expired. So it is read on while
// the range waits, and is given up only at the deadline.
import { clock } from '../base/clock.js';
import { countWait, deadlineAt, isWithinReach } from '../base/waiting/deadline.js';
import type { RequestStatus } from '../base/waiting/request-status.js';

/** Reading on starts after this many milliseconds. Most ranges are answered sooner, even from afar. */
const READ_ON_AFTER = 400;

export interface RacingRange {
  /** `refused` means that it brought nothing, and that a range might work once the first reply is closed. */
  readonly outcome: Promise<'answered' | 'refused'>;
  readonly status: RequestStatus | undefined;
}

export interface RacingReply {
  /** False once it is out of the race, as when it has ended, failed or been closed. */
  readonly open: boolean;
  /** Whether the bytes could be asked for again, were it given up. */
  readonly resumable: boolean;
  /** How far ahead of it the wanted bytes lie. Negative if they lie behind. */
  readonly distance: number;
  /** Reads one more chunk, and says whether that reached the wanted bytes. It never rejects. */
  readOn(): Promise<boolean>;
  giveUp(): void;
}

/** With `range`, the caller goes by the range's outcome, which may be still to come. */
export type Winner = 'range' | 'first reply';

class Race {
  readonly winner: Promise<Winner>;
  readonly #startedBehind: boolean;
  readonly #stopCounting = countWait((elapsed) => this.#check(elapsed));
  #resolve!: (winner: Winner) => void;
  #over = false;
  #refused = false;
  #readingOn = false;
  #waited = 0;
  /** The last two readings of the distance, half a deadline apart. The speed is judged from the older. */
  #readings: { waited: number; distance: number }[];

  constructor(
    private readonly range: RacingRange,
    private readonly reply: RacingReply,
    private readonly deadline: number,
  ) {
    this.winner = new Promise((resolve) => (this.#resolve = resolve));
    this.#startedBehind = reply.distance < 0;
    this.#readings = [{ waited: 0, distance: reply.distance }];
    range.outcome.then(
      (outcome) => (outcome === 'answered' ? this.#end('range') : this.#onRefusal()),
      () => this.#end('range'),
    );
  }

  #end(winner: Winner): void {
    this.#over = true;
    this.#stopCounting();
    this.#resolve(winner);
  }

  #leaveToRange(): void {
    this.range.status?.markNeeded();
    this.#end('range');
  }

  #onRefusal(): void {
    this.#refused = true;
    if (!this.#over) this.#check(0);
  }

  get #canReadOn(): boolean {
    const { distance, resumable } = this.reply;
    return resumable ? isWithinReach(distance) : distance >= 0;
  }

  #check(elapsed: number): void {
    const { reply, deadline } = this;
    this.#waited += elapsed;
    if (!reply.open) return this.#leaveToRange();
    // Another read has taken the reply past the wanted bytes.
    if (reply.distance < 0 && !this.#startedBehind && !this.#readingOn) return this.#end('first reply');
    const due = this.#refused || this.#waited >= Math.min(READ_ON_AFTER, deadline / 4);
    if (due && !this.#readingOn && this.#canReadOn) return this.#startReadingOn();
    const timeToReach = this.#timeToReach();
    if (!reply.resumable || !this.#isOverdue || timeToReach <= deadline) return;
    reply.giveUp();
    this.#leaveToRange();
  }

  get #isOverdue(): boolean {
    const limit = deadlineAt(this.reply.distance, this.deadline);
    if (this.#refused) return this.#waited >= limit || !this.#readingOn;
    const askedAt = this.range.status?.askedAt;
    return askedAt !== undefined && Math.min(this.#waited, clock.now() - askedAt) >= limit;
  }

  /** The milliseconds that reading on would still take, at its recent speed. */
  #timeToReach(): number {
    const now = { waited: this.#waited, distance: this.reply.distance };
    const last = this.#readings.at(-1) ?? now;
    if (now.waited - last.waited >= this.deadline / 2) this.#readings = [last, now];
    const since = this.#readings[0] ?? now;
    const speed = (since.distance - now.distance) / (now.waited - since.waited);
    return this.#readingOn && speed > 0 ? now.distance / speed : Infinity;
  }

  #startReadingOn(): void {
    this.#readingOn = true;
    void this.#readOn();
  }

  async #readOn(): Promise<void> {
    while (!this.#over) {
      if (await this.reply.readOn()) this.#end('first reply');
      else if (!this.reply.open) this.#leaveToRange();
    }
  }
}

export function raceFirstReply(range: RacingRange, reply: RacingReply, deadline: number): Promise<Winner> {
  return new Race(range, reply, deadline).winner;
}
