// The one owner of a reader's first reply. Until a range has brought bytes, that reply is the only way to them that
// is known to work. So it is closed only here: once a range has worked, or when it loses a race at the deadline.
import { raceFirstReply, type RacingRange, type RacingReply } from './race-first-reply.js';
import type { OpenReply, Ranges } from './ranges.js';
import { isIdle, isNear, type RangeStream } from './open-range.js';

/** Pulls a range once, and gives its bytes from the wanted position if that chunk has them. */
export type Advance = (stream: RangeStream) => Promise<Buffer | undefined>;

/** What it needs of the reader's other ranges. */
interface Streams {
  readonly ranges: Ranges;
  isOpen(stream: RangeStream): boolean;
  finish(stream: RangeStream): Promise<void>;
}

const ALREADY_REFUSED: RacingRange = { outcome: Promise.resolve('refused'), status: undefined };

export class FirstReply {
  /** Set by a trial that was refused, for as long as reads go on in this reply because of that. */
  #rangeRefused = false;
  #jumpWorked = false;
  #races = 0;

  constructor(
    readonly stream: RangeStream,
    private readonly streams: Streams,
    private readonly reply: OpenReply,
  ) {
    reply.onBreak(() => this.#leaveRace());
  }

  /** A reply that breaks while a range is awaited is not resumed. That would spend retries on bytes that nobody wants. */
  #leaveRace(): void {
    if (this.#races === 0) return;
    void this.streams.finish(this.stream);
    this.streams.ranges.report('first reply broke');
  }

  /** Whether it must stay open, as no range has shown that the reader could do without it. */
  get isKept(): boolean {
    const { stream, streams } = this;
    return streams.isOpen(stream) && !this.#jumpWorked && !stream.readAhead?.prefetchWorked;
  }

  /** Whether a range for `position` is only a trial, with this reply to fall back on. */
  backsUp(position: number): boolean {
    return this.isKept && this.stream.position <= position && !this.streams.ranges.inDoubt;
  }

  /** Whether the server has just refused a range, so that another trial is not worth its request. */
  get standsInForRanges(): boolean {
    return this.#rangeRefused || this.streams.ranges.attemptsAllowed === 0;
  }

  trialRefused(): void {
    this.#rangeRefused = this.#races > 0;
  }

  rangeWorked(): void {
    this.#jumpWorked = true;
    this.closeIfNeedless();
  }

  /** It has no end short of the file's, so its server would go on filling the socket. */
  closeIfNeedless(): void {
    const { stream, streams } = this;
    if (streams.isOpen(stream) && !this.isKept && isIdle(stream)) void streams.finish(stream);
  }

  /** Advances `stream` towards `position`, and races it against this reply if it is another. */
  advance(stream: RangeStream, position: number, advance: Advance): Promise<Buffer | undefined> {
    const { streams } = this;
    if (!streams.isOpen(this.stream)) return advance(stream);
    if (stream !== this.stream) return this.#race(stream, position, advance);
    const standsIn = streams.ranges.jumps && !isNear(stream, position);
    return standsIn ? this.#race(undefined, position, advance) : advance(stream);
  }

  /** Without a `range`, one has been refused already. */
  async #race(
    range: RangeStream | undefined,
    position: number,
    advance: Advance,
  ): Promise<Buffer | undefined> {
    const contender = range && this.#contender(range, advance);
    let reached: Buffer | undefined;
    const pull = async (): Promise<void> => void (reached = await advance(this.stream));
    this.#races++;
    try {
      const reply = this.#headingFor(position, pull);
      const winner = await raceFirstReply(contender ?? ALREADY_REFUSED, reply, this.reply.deadline);
      if (winner === 'range') return await contender?.answer;
      if (range) this.#withdraw(range);
      return reached;
    } finally {
      if (--this.#races === 0) this.#rangeRefused = false;
    }
  }

  #contender(range: RangeStream, advance: Advance): RacingRange & { answer: ReturnType<Advance> } {
    const isTrial = range.kind === 'trial';
    const answer = advance(range);
    const { ranges } = this.streams;
    const wasRefused = (): boolean =>
      isTrial && range.position === range.from && ranges.jumps && !ranges.inDoubt;
    return {
      answer,
      outcome: answer.then(() => (wasRefused() ? 'refused' : 'answered')),
      get status() {
        return range.chunks.status;
      },
    };
  }

  /** Closes a range that this reply has overtaken before its first byte. */
  #withdraw(range: RangeStream): void {
    const { streams } = this;
    if (range.position > range.from || !streams.isOpen(range)) return;
    // A trial that was never answered was not refused.
    range.kind = 'range';
    void streams.finish(range);
    streams.ranges.report('slow answer');
  }

  #headingFor(position: number, pull: () => Promise<void>): RacingReply {
    const { stream, streams, isKept: wasKept } = this;
    // Once another range has worked, this reply evidently blocks none.
    const isInRace = (): boolean => (wasKept ? this.isKept : streams.isOpen(stream));
    return {
      get open() {
        return isInRace();
      },
      get resumable() {
        return streams.ranges.jumps || position < stream.position;
      },
      get distance() {
        return position < stream.end ? position - stream.position : Infinity;
      },
      async readOn() {
        if (stream.position <= position) await pull();
        return stream.position > position;
      },
      giveUp() {
        void streams.finish(stream);
        streams.ranges.report('blocks a request');
      },
    };
  }
}
