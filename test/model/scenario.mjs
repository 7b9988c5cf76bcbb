// A server's quirks and a caller's choices, which both sides work out from the seed in the URL.
import { filesOf } from './files.mjs';
import { PLOTS } from './plots.mjs';
import { pick, random } from './random.mjs';

const often = (usual, times, ...others) => [...Array(times).fill(usual), ...others];

const SERVER = {
  file: filesOf(0, 1_400_000),
  validator: often('strong', 4, 'weak and date', 'weak and date', 'weak', 'date', 'none'),
  ranges: often(
    'honest',
    7,
    'unadvertised',
    'ignored',
    'unlabelled',
    'body from 0',
    'short',
    'early',
    'no total',
    'closed or 200',
    'closed or 501',
    'closed or 400',
    'forbidden',
  ),
  ifRange: often('ignored', 3, 'honoured', 'honoured', '304 if it matches'),
  coding: often('none', 6, 'stored', 'each range anew', 'level varies'),
  framing: often('length', 4, 'chunked', 'chunked', 'close'),
  redirect: often('none', 5, 'always', 'expires', 'to another later', 'latest moves'),
  change: often('never', 16, 'openly', 'openly', 'unannounced', 'unannounced', 'login page', 'grows'),
  /** The version that a change brings, and the request at which it or any other turn comes. */
  successor: ['rewritten', 'rewritten', 'longer', 'shorter', 'patched'],
  changesAt: [1, 2, 3],
  /** Which requests may meet a fault. */
  faults: often('any', 3, 'ranged', 'none'),
  tls: often(false, 4, true),
  workers: often('many', 17, 'one, or 503', 'one, or 503', 'one'),
  trickle: often('never', 19, 'briefly'),
  /** Requests go in turn to two copies with other validators. */
  balanced: often(false, 15, true),
  /** Where a token that expires is expected. */
  token: often('none', 12, 'header', 'query'),
  // These come only with a plot.
  firstReplyCut: [false],
  outage: [false],
  refusesParts: [false],
  forgetsConnections: [false],
};

const CALLER = {
  job: [...often('download', 3), ...['stream', 'seek', 'part'].flatMap((job) => [job, job])].concat([
    'open',
    'upload',
    'copy',
    'dropped',
  ]),
  retries: [undefined, 2],
  connections: [1, 1, 2, 3, 4],
  probe: ['none', 'none', 'start', 'end'],
  raw: [false, true],
  resume: [undefined, undefined, true, { key: 'file' }],
  /** A download that is resumed under a key goes on at a mirror, which has other validators. */
  mirror: often(false, 2, true),
  checksum: often('none', 7, 'original', 'original', 'successor', 'wrong'),
  appendOnly: often(false, 9, true),
  reauthorize: [false, true],
  retryFor: often(undefined, 6, 0, 1500),
  maxCacheSize: often(undefined, 10, 0, 1000, 100_000, 500_000),
  maxConnections: often(undefined, 27, 1, 1, 2, 3),
  /** What `maxBytesPerSecond` is set on. */
  rate: often('none', 24, 'call', 'client'),
};

/** One call in so many follows a plot. */
const PLOT_ODDS = 4;

export const needsOwnClient = ({ maxConnections, rate, forgetsConnections }) =>
  Boolean(maxConnections) || rate === 'client' || forgetsConnections;

/** Takes out the mixes that make no sense, and those that the manual lists as impossible to detect. */
function reconcile(scenario) {
  const { change, redirect, job } = scenario;
  if (change.startsWith('grows')) Object.assign(scenario, { coding: 'none', balanced: false });
  if (scenario.coding === 'level varies') scenario.validator = 'date';
  if (scenario.coding === 'none') scenario.raw = false;
  if (scenario.raw || job === 'part' || job === 'upload') scenario.checksum = 'none';
  if (job === 'download' || job === 'upload')
    Object.assign(scenario, { appendOnly: false, maxCacheSize: undefined });
  if (job !== 'download' || !scenario.resume?.key) scenario.mirror = false;

  const keepsValidator = change === 'unannounced' || ['to another later', 'latest moves'].includes(redirect);
  if (scenario.successor === 'patched' && (keepsValidator || scenario.appendOnly))
    scenario.successor = 'rewritten';
  // A jump has nothing to overlap, so a change that the server keeps quiet about is beyond its sight.
  if (change === 'unannounced') {
    if (job === 'seek' || job === 'copy') scenario.job = 'stream';
    if (scenario.probe === 'end') scenario.probe = 'start';
    scenario.maxCacheSize = undefined;
  }
  // A reader that is dropped may keep its connection until it is collected.
  if (job === 'dropped' && (scenario.workers === 'one' || needsOwnClient(scenario))) scenario.job = 'stream';
  return scenario;
}

export function scenarioOf(seed) {
  const roll = random(`scenario ${seed}`);
  const plot = roll(PLOT_ODDS) === 0 ? pick(roll, PLOTS) : undefined;
  const traits = Object.entries({ ...SERVER, ...CALLER, ...plot?.traits });
  const drawn = Object.fromEntries(traits.map(([name, choices]) => [name, pick(roll, choices)]));
  return reconcile({ plot: plot?.name, mayFailWith: plot?.mayFailWith, ...drawn });
}

/** Whether a plain request brings the one file whenever it is made, and the caller will take it. */
function isPlainlySound(scenario) {
  const { faults, change, redirect, workers, ranges, balanced, token, reauthorize, checksum } = scenario;
  return (
    faults !== 'any' &&
    change === 'never' &&
    ['none', 'always', 'expires'].includes(redirect) &&
    workers !== 'one, or 503' &&
    ranges !== 'closed or 400' &&
    !balanced &&
    (token === 'none' || reauthorize) &&
    ['none', 'original'].includes(checksum)
  );
}

/** Whether the call may not fail, except as its plot says. */
export function mustFinish(scenario) {
  const { plot, job, probe, faults, retries, ranges, coding, maxCacheSize, maxConnections } = scenario;
  if (plot) return true;
  if (!isPlainlySound(scenario)) return false;
  if (job === 'download' || (job === 'stream' && probe === 'none')) return faults === 'none' || !retries;
  // Where the source can't jump, these two limits may rightly end a call.
  const limited = maxCacheSize !== undefined || (job === 'copy' && maxConnections);
  // A target that expires after two requests may do so before one of several at once has used it.
  const outrun = scenario.redirect === 'expires';
  return faults === 'none' && ranges === 'honest' && coding === 'none' && !limited && !outrun;
}
