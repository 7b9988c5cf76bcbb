// Finds the calls that the build under test ends worse than an earlier release does.
//
// The server deals its faults by the count of requests, so two builds that ask differently meet different ones,
// and calls that run side by side race. So one loss proves nothing. It counts if it recurs in every replay:
// - either with the same dice, and with no fault that the release did not meet on the very same request;
// - or with other dice each time, whatever faults they bring.
import { scenarioOf } from '../scenario.mjs';

/** A call that both builds finish only half the time loses this often in a row once in 65,000 times. */
const REPLAYS = 8;

const SUCCESSES = ['right', 'page', 'wrong'];

/** The rule that a call's two outcomes break, if any. */
function brokenRule(earlier, current) {
  if (current === 'right') return undefined;
  if (earlier === 'right') return 'it finished there, and does not here';
  const wasRefused = !SUCCESSES.includes(earlier) && earlier !== 'hung';
  return wasRefused && SUCCESSES.includes(current)
    ? 'it was refused there, and gives no file here'
    : undefined;
}

const faultsMet = ({ requests }) =>
  requests.flatMap(({ count, request, fault }) => (fault ? [`${count} ${request} ${fault}`] : []));

const hadWorseLuck = ({ earlier, current }) =>
  faultsMet(current).some((fault) => !faultsMet(earlier).includes(fault));

/** Where the model shortens a timeout, the deadline lies under this latency, or under two hops of it. */
const SLOW = 900;

function missesDeadline({ latency, faults, receipt, job }) {
  const hasShortTimeout = faults !== 'none' || receipt === 'late' || job === 'copy';
  return hasShortTimeout && latency >= SLOW;
}

/**
 * A range that is asked for to get round a 400 has one try and the deadline, so a fault on that try, or a slower
 * answer, lets the 400 stand. Release 0.3.0 waited for it, and retried it.
 */
function lostItsOneTry({ name, current: { outcome, requests } }) {
  const last = requests.at(-1);
  const statuses = requests.slice(0, -1).map(({ status }) => status);
  const isWayRound = statuses.includes(400) && !statuses.includes(206) && last.request.includes('bytes=');
  const wasTooSlow = last?.status === undefined && missesDeadline(scenarioOf(name));
  return outcome === 'ClientError' && isWayRound && (last.fault !== undefined || wasTooSlow);
}

const metSuccessor = ({ requests }) => requests.some(({ replaced }) => replaced);

/** The file is replaced, or gives way to a login page, at a certain count of replies. The release had finished by then. */
const wasOvertaken = ({ earlier, current }) =>
  ['SourceChangedError', 'ChecksumError'].includes(current.outcome) &&
  metSuccessor(current) &&
  !metSuccessor(earlier);

/**
 * A short HTML range is checked by a plain request. If a token is good for two replies, that is its second, so the
 * range can't be resumed after a fault.
 */
function spentTokenOnCheck({ name, current: { outcome, requests } }) {
  const [range, check] = requests;
  const { label, token } = scenarioOf(name);
  const wasChecked = range?.status === 206 && check?.status === 200 && !check.request.includes('bytes=');
  return (
    outcome === 'ClientError' &&
    label === 'text/html' &&
    token !== 'none' &&
    wasChecked &&
    Boolean(range.fault)
  );
}

export const seedsOf = (calls) => [...new Set(calls.map(({ seed }) => seed))];

/** Only the seeds that did not end right here can be lost, so only those are played on the release. */
async function lossesIn(seeds, { tested, reference, release }, dice) {
  if (seeds.length === 0) return [];
  const { calls } = await tested.play(seeds, { release, dice });
  const unfinished = calls.filter(({ outcome }) => outcome !== 'right');
  const before = await reference.play(seedsOf(unfinished), { release, dice });
  return unfinished.flatMap((current) => {
    const earlier = before.calls.find(({ name }) => name === current.name);
    const rule = brokenRule(earlier.outcome, current.outcome);
    return rule ? [{ seed: current.seed, name: current.name, rule, earlier, current }] : [];
  });
}

async function recurring(losses, replay) {
  for (let round = 1; round <= REPLAYS; round++) {
    const again = await replay(seedsOf(losses), round);
    losses = losses.filter((loss) => again.some(({ name }) => name === loss.name));
  }
  return losses;
}

/** `sides` has the players `tested` and `reference`, and the name of the latter's `release`. */
export async function compare(seeds, sides) {
  const onEqualTerms = (losses) => losses.filter((loss) => !hadWorseLuck(loss));
  const all = await lossesIn(seeds, sides);
  const losses = all.filter(
    (loss) => !lostItsOneTry(loss) && !wasOvertaken(loss) && !spentTokenOnCheck(loss),
  );
  const withSameDice = await recurring(onEqualTerms(losses), (some) =>
    lossesIn(some, sides).then(onEqualTerms),
  );
  const others = losses.filter((loss) => !withSameDice.includes(loss));
  const withAnyDice = await recurring(others, (some, round) => lossesIn(some, sides, round));
  const excused = others.filter((loss) => !withAnyDice.includes(loss));
  return {
    regressions: [...withSameDice, ...withAnyDice],
    oneTry: all.filter(lostItsOneTry),
    spentToken: all.filter(spentTokenOnCheck),
    overtaken: all.filter(wasOvertaken),
    unlucky: excused.filter(hadWorseLuck),
    unsteady: onEqualTerms(excused),
  };
}
