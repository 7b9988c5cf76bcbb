// A server's quirks and a caller's choices, which both sides work out from the seed in the URL.
import { convoyPlotOf } from './convoy.mjs';
import { filesOf } from './files.mjs';
import { GUESS_PLOTS } from './guess-plots.mjs';
import { KEPT_PLOTS } from './kept-plots.mjs';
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

/** How long things take, and what else makes a guess about the server go wrong. */
const CIRCUMSTANCES = {
  /** The milliseconds before each answer, a redirect included, and the bytes a second at which a body comes. */
  latency: often(0, 15, 300, 900, 2000),
  speed: often(undefined, 19, 1_000_000),
  /** The status of every request after the first that got the file. */
  expiry: often('never', 22, 403, 403, 429),
  label: often(undefined, 9, 'text/html'),
  /** The milliseconds for which a consumer that reads in order stops now and then. */
  pause: often(0, 10, 400, 1000),
  dispatcher: often('none', 16, 'uncapped', 'capped'),
  // These come only with a plot.
  /** With an error status, the file is an error page, of which a range still gets a 206. */
  status: [200],
  /** What becomes of the reply to a body that was stored. */
  receipt: ['sent'],
  keptConnections: [false],
  connectTime: [0],
  secondCall: ['same origin'],
};

/** One call in so many follows a plot about a guess, and one in so many of the rest another plot. */
const GUESS_ODDS = 10;
const PLOT_ODDS = 4;
/** Before those, one seed in so many is about a reader that workers share. Its rivals, such as `1-7+1`, never are. */
const KEPT_ODDS = 16;

export const needsOwnClient = ({ maxConnections, rate, keptConnections }) =>
  Boolean(maxConnections) || rate === 'client' || keptConnections;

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
  if (scenario.maxConnections) scenario.dispatcher = 'none';
  // A copy's source would hold the only connection, and its parts wait for that.
  if (scenario.job === 'copy' && scenario.dispatcher === 'capped') scenario.dispatcher = 'uncapped';
  // A reader that is dropped may keep its connection until it is collected.
  const isScarce = scenario.workers === 'one' || scenario.dispatcher !== 'none' || needsOwnClient(scenario);
  if (job === 'dropped' && isScarce) scenario.job = 'stream';
  return scenario;
}

const plotOf = (roll, odds, plots) => (roll(odds) === 0 ? pick(roll, plots) : undefined);

export function scenarioOf(seed) {
  const roll = random(`scenario ${seed}`);
  const kept = seed.includes('+') ? undefined : plotOf(random(`kept ${seed}`), KEPT_ODDS, KEPT_PLOTS);
  const plot =
    convoyPlotOf(seed) ??
    kept ??
    plotOf(random(`guess ${seed}`), GUESS_ODDS, GUESS_PLOTS) ??
    plotOf(roll, PLOT_ODDS, PLOTS);
  const traits = Object.entries({ ...SERVER, ...CALLER, ...CIRCUMSTANCES, ...plot?.traits });
  const drawn = Object.fromEntries(traits.map(([name, choices]) => [name, pick(roll, choices)]));
  const { name, mustFailWith, mayFailWith = mustFailWith } = plot ?? {};
  return reconcile({ plot: name, mayFailWith, mustFailWith, ...drawn });
}

/** A fault as one line, with the traits that led to it. */
export const describeFault = (seed, text) => `${seed}: ${text} ${JSON.stringify(scenarioOf(seed))}`;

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
    scenario.expiry === 'never' &&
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
