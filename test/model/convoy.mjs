// A convoy is a few uploads, copies and relays that run at once under one limit on connections.
// It follows some seeds' own call, and has dice of its own. Its calls are named `SEED+send0`, `SEED+send1` and so on.
import { filesOf } from './files.mjs';
import { CALM } from './plots.mjs';
import { pick, random } from './random.mjs';

/** One seed in so many has a convoy. */
const ODDS = 16;
const NAME = /^(.+)\+send(\d+|-after)$/;

const LIMITS = [
  {},
  ...[1, 1, 2, 2, 2, 3, 4, 8].map((maxConnections) => ({ maxConnections })),
  ...[1, 2, 2, 4, 4].map((cap) => ({ cap })),
];
const MIXES = [
  ['sendLocal'],
  ['sendRemote'],
  ['relay'],
  ['sendLocal', 'sendRemote'],
  ['sendLocal', 'sendRemote', 'relay'],
];
const TARGETS = ['a bare URL', 'a partial list', 'a list that expires', 'a function'];
/** Only a reply that is larger than its buffers holds a connection while it lies unread. */
const LARGE_FILES = filesOf(1_400_001, Infinity);
const REMOTE_FILES = [
  ...filesOf(0, 900),
  ...filesOf(300_000, 700_000),
  ...Array(14).fill(LARGE_FILES).flat(),
];

/** The makings of a deadlock: large copies or relays within one origin, at least one for each connection. */
function crowdOf(limit, roll) {
  const call = { job: pick(roll, ['sendRemote', 'relay']), target: 'a function', secondCall: 'same origin' };
  return Array(limit + roll(2)).fill(call);
}

/** `cap` is the `connections` of the dispatcher that the calls share. */
function convoyOf(seed) {
  const roll = random(`convoy ${seed}`);
  if (roll(ODDS) !== 0) return undefined;
  const { maxConnections, cap } = pick(roll, LIMITS);
  const limit = maxConnections ?? cap;
  if (limit && roll(4) === 0)
    return { maxConnections, cap, calls: crowdOf(limit, roll), tls: false, isCrowd: true };
  const mix = pick(roll, MIXES);
  const calls = Array.from({ length: pick(roll, [1, 2, 3, 4, 4, 8]) }, () => ({
    job: pick(roll, mix),
    target: pick(roll, TARGETS),
    secondCall: pick(roll, ['same origin', 'same origin', 'other origin']),
  }));
  return { maxConnections, cap, calls, tls: roll(5) === 0, firstCannotResume: roll(5) === 0 };
}

/** The names of the `calls` that run at once, and of the one that runs `after` them. */
export function convoyAfter(seed) {
  const calls = convoyOf(seed)?.calls.map((_, index) => `${seed}+send${index}`);
  return calls && { calls, after: `${seed}+send-after` };
}

/**
 * Whether relays can take every connection that their sources have. A dispatcher has its cap for each origin.
 * A reader that can't resume keeps one of two connections, which leaves one for a relay of any other.
 */
function relaysMayFill({ maxConnections, cap, calls, firstCannotResume }) {
  const competes = ({ job, secondCall }) => job === 'relay' && (!cap || secondCall === 'same origin');
  const keepsOne = firstCannotResume && calls[0].job !== 'sendLocal';
  if ((maxConnections ?? cap) === 2 && keepsOne && calls.slice(1).some(competes)) return true;
  const relays = calls.filter(competes).length;
  return maxConnections ? maxConnections === 1 && relays > 0 : relays >= cap;
}

/** The plot of a call of a convoy, or `undefined` for any other name. Its store is at the origin of `secondCall`. */
export function convoyPlotOf(name) {
  const [, seed, index] = NAME.exec(name) ?? [];
  const convoy = seed && convoyOf(seed);
  if (!convoy) return undefined;
  const { maxConnections, cap, tls } = convoy;
  const { job, target, secondCall } = convoy.calls[index] ?? { job: 'fillLimit', secondCall: 'same origin' };
  // A reader that can't resume keeps its connection, so sending it takes a second one.
  const resumes = !(convoy.firstCannotResume && index === '0' && (maxConnections ?? cap) !== 1);
  const hasTarget = job.startsWith('send');
  const refusesParts = job !== 'fillLimit' && !convoy.isCrowd && random(`refusal ${name}`)(12) === 0;
  return {
    name: `convoy, ${job}${hasTarget ? ` to ${target}` : ''}`,
    mayFailWith: refusesParts ? (hasTarget ? 'UploadError' : 'NotFoundError') : undefined,
    traits: {
      ...CALM,
      job: [job],
      file: convoy.isCrowd ? LARGE_FILES : job === 'sendLocal' ? filesOf(0, 1_400_000) : REMOTE_FILES,
      tls: [tls],
      ...(resumes
        ? { firstReplyCut: [false, false, false, true] }
        : { ranges: ['ignored'], validator: ['none'] }),
      latency: [0, 0, 0, 300],
      refusesParts: [refusesParts],
      retries: [undefined, 2],
      probe: ['none'],
      maxCacheSize: [undefined],
      rate: ['none'],
      maxConnections: [maxConnections],
      dispatcher: [cap ? 'capped' : 'none'],
      secondCall: [secondCall],
      convoy: [{ cap, relaysMayFill: relaysMayFill(convoy) }],
      target: [hasTarget ? target : undefined],
      /** Whether the store takes a body of unknown length. */
      takesChunks: convoy.isCrowd ? [true] : [false, false, job === 'relay'],
      /** What the store does to the first try of every other part. */
      storeFault: hasTarget ? ['none', 'none', 'none', 'busy', 'body cut', 'error in a 200'] : ['none'],
    },
  };
}
