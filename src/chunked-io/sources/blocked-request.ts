// Keeps a range from waiting behind the reader's own first reply, as it does where a server has one worker,
// or where the caller's dispatcher has no connection left.
import { ignore } from '../../base/abort.js';
import { clearTimeout, setTimeout } from '../../base/timers.js';
import type { RangeStream } from './open-range.js';
import type { RangeStreams } from './range-streams.js';

/** A range with no answer after this many milliseconds may be blocked. Most answers come sooner, even from afar. */
export const ANSWER_TIME = 400;
/** Reading on is timed over this many milliseconds, which is long enough to outlast a hiccup. */
const CHECK_INTERVAL = 550;
/** The first reply is kept for this many checks at least, as a server may just be slow to refuse the range. */
const MIN_CHECKS = 2;
/** If reading on would take longer than this many milliseconds more, the first reply is closed. */
const MAX_READING_ON = 1500;
/** No link covers more bytes than this in that time, so reading on would only fill the cache. */
const MAX_DISTANCE = 512 * 2 ** 20;

/** Pulls a range once, and gives its bytes from the wanted position if that chunk has them. */
type Advance = (stream: RangeStream) => Promise<Buffer | undefined>;

export function settlesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds, false);
    void work.catch(ignore).then(() => (clearTimeout(timer), resolve(true)));
  });
}

/**
 * Advances `stream`. If it gets no answer, the whole reply is read on towards `position` meanwhile, which needs
 * no second request and so works on a single-use URL. That reply is closed only if it would take long.
 */
export function unblocked(
  streams: RangeStreams,
  stream: RangeStream,
  position: number,
  advance: Advance,
): Promise<Buffer | undefined> {
  const whole = streams.possibleBlocker(stream);
  return whole ? raceWholeReply(streams, stream, whole, position, advance) : advance(stream);
}

async function raceWholeReply(
  streams: RangeStreams,
  stream: RangeStream,
  whole: RangeStream,
  position: number,
  advance: Advance,
): Promise<Buffer | undefined> {
  const answer = advance(stream);
  if (await settlesWithin(answer, ANSWER_TIME)) return answer;
  let answered = false;
  void answer.catch(ignore).then(() => (answered = true));
  const canReach = (): boolean =>
    streams.isOpen(whole) &&
    whole.position <= position &&
    position < Math.min(whole.end, whole.position + MAX_DISTANCE);

  async function readOn(): Promise<Buffer | undefined> {
    while (!answered && canReach()) {
      const bytes = await advance(whole);
      if (!bytes) continue;
      if (!answered) streams.giveUp(stream);
      return bytes;
    }
    // The range has brought bytes, so the whole reply is no longer needed to fall back on.
    if (stream.position > stream.from) streams.closeIdleWhole();
    return answer;
  }

  let checked = whole.position;
  const winner = Promise.race([answer, readOn()]);
  for (let checks = 1; streams.isOpen(whole) && !(await settlesWithin(winner, CHECK_INTERVAL)); checks++) {
    const bytesPerMillisecond = (whole.position - checked) / CHECK_INTERVAL;
    checked = whole.position;
    const takesLong = !canReach() || position - checked >= bytesPerMillisecond * MAX_READING_ON;
    if (takesLong && checks >= MIN_CHECKS) streams.giveUp(whole);
  }
  return winner;
}
