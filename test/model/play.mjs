// Makes the call that a seed stands for, and judges it. The model test and the soak both run on this.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { callOf, rateFor } from './call.mjs';
import { dispatcherOf } from './dispatcher.mjs';
import { FILES, LOGIN_PAGE, contentOf } from './files.mjs';
import { copiedWhileRead } from './jobs/copied-while-read.mjs';
import * as downloading from './jobs/downloading.mjs';
import { keptOpen } from './jobs/kept-open.mjs';
import { dropped, far, open, part, seek, stalled, stream, tail } from './jobs/reading.mjs';
import * as sharing from './jobs/sharing.mjs';
import * as uploading from './jobs/uploading.mjs';
import { playConvoy } from './play-convoy.mjs';
import { random } from './random.mjs';
import { mustFinish, needsOwnClient, scenarioOf } from './scenario.mjs';
import { clearTimeout, setTimeout } from './time/clock.mjs';
import { checkBytes } from './watch-bytes.mjs';
import { watchEvents } from './watch-events.mjs';
import { watchPace } from './watch-limits.mjs';

/** Each resolves with the content that its bytes were of, or with nothing if they were wrong. */
const JOBS = {
  open,
  stream,
  seek,
  far,
  part,
  tail,
  dropped,
  stalled,
  keptOpen,
  copiedWhileRead,
  ...sharing,
  ...downloading,
  ...uploading,
};
/** More than the tries that a call has by default. */
const KEPT_CONNECTIONS = 6;
const HUNG = Symbol('hung');

/** Puts a copy of each file in the folder, for uploads. */
export const writeFiles = (folder) =>
  Promise.all(FILES.map((_, file) => writeFile(join(folder, `file-${file}`), contentOf(file, 'original'))));

/** Adds a check of the pace to a call's options, where its progress counts the bytes on the wire. */
function pacedBy({ clientPace }, { coding }, complain) {
  return (options) => {
    if (coding !== 'none') return options;
    const callPace = options.maxBytesPerSecond && watchPace(options.maxBytesPerSecond, complain);
    const listeners = [callPace?.(), clientPace?.(), options.onProgress];
    return { ...options, onProgress: (progress) => listeners.forEach((listener) => listener?.(progress)) };
  };
}

async function leaveIdleConnections(client, { warmUpUrl, options: { tls } }) {
  const ask = async () => (await client.download(warmUpUrl, { tls })).delete();
  await Promise.all(Array.from({ length: KEPT_CONNECTIONS }, ask));
}

/** Why an error is a fault, if it is one. */
function judgeError(error, scenario, { lib }, { options: { signal }, closedEarly }) {
  if (signal?.aborted && error === signal.reason) return undefined;
  if (!(error instanceof lib.ChunkedIOError)) return `an error that is not ours: ${error?.stack}`;
  if (error instanceof lib.ClosedError)
    return closedEarly ? undefined : `a reader that the job had not closed gave: ${error.stack}`;
  if (error.name === scenario.mayFailWith) return undefined;
  const starved = /maxConnections/.test(error.message) && scenario.job !== 'copy';
  return mustFinish(scenario) || starved ? `it should have finished: ${error} (${error.cause})` : undefined;
}

/** A call's outcome and its fault, given what its job resolved with. */
function judgeResult(result, { mustFailWith }) {
  if (result === HUNG) return ['hung', 'it hung'];
  if (mustFailWith) return ['wrong', `it should have failed with ${mustFailWith}`];
  if (!result) return ['wrong', 'wrong bytes'];
  return [result === LOGIN_PAGE ? 'page' : 'right'];
}

/** No timeout may hide a wait for the lone worker, and none is needed where nothing stalls. */
function readTimeoutOf({ workers, faults, receipt, latency }, stage) {
  if (workers === 'one') return 0;
  return receipt === 'late' || faults !== 'none' ? stage.readTimeout + latency : undefined;
}

/** A rule that is broken again and again by one call is reported once. */
function complainer(seed, stage) {
  const told = new Set();
  return (text) => {
    const rule = text.replaceAll(/[\d.]+|\{.*/g, '');
    if (!told.has(rule)) stage.complain(seed, text);
    told.add(rule);
  };
}

async function playOne(seed, scenario, client, stage) {
  const roll = random(`call ${seed}`);
  const complain = complainer(seed, stage);
  const { dispatcher, close } = stage.dispatcher
    ? { dispatcher: stage.dispatcher }
    : (dispatcherOf(scenario, stage.ca) ?? {});
  const call = callOf(seed, scenario, { ...stage, dispatcher }, roll, complain);
  const scratch = join(stage.tmpDir, seed);
  const bounded = scenario.maxCacheSize !== undefined && scenario.job !== 'dropped';
  const options = {
    ...call.options,
    tmpDir: bounded ? `${scratch}-cache` : stage.tmpDir,
    memoryLimit: roll(2) ? 0 : undefined,
    readTimeout: readTimeoutOf(scenario, stage),
    ...stage.optionsFor?.(random(`options ${seed}`)),
  };
  const api = watchEvents(client, complain);
  const job = { ...call, api, options, scenario, roll, scratch, complain, tmpDir: stage.tmpDir };
  job.path = join(stage.folder, `file-${scenario.file}`);
  job.closesEarly = stage.closesEarly;
  job.stage = stage;
  job.seed = seed;
  job.paced = pacedBy(stage, scenario, complain);
  job.keep = (thing) => stage.keep?.(thing, seed);

  let timer;
  const deadline = new Promise((resolve) => (timer = setTimeout(resolve, stage.deadline, HUNG)));
  try {
    if (bounded) await mkdir(options.tmpDir);
    if (scenario.keptConnections) await leaveIdleConnections(client, call);
    const result = await Promise.race([JOBS[scenario.job](job), deadline]);
    const [outcome, fault] = judgeResult(result, scenario);
    if (fault) complain(fault);
    return [seed, outcome];
  } catch (error) {
    job.keep(error);
    const fault = judgeError(error, scenario, stage, job);
    if (fault && !(job.mayFailWith && error.name === job.mayFailWith)) complain(fault);
    return [seed, error?.name];
  } finally {
    clearTimeout(timer);
    checkBytes(api.log, job, complain);
    await close?.();
    if (bounded) await rm(options.tmpDir, { recursive: true, force: true });
  }
}

const scenarioOn = ({ adapt = (same) => same }, seed) => adapt(scenarioOf(seed));

/** Up to two more calls, to compete for a client's connections and rate. */
function rivalsOf(seed, { job }, stage) {
  // A copy whose source can't resume rightly starves every other call.
  if (job === 'copy') return [];
  return (
    [1, 2]
      .map((index) => `${seed}+${index}`)
      .map((rival) => [rival, scenarioOn(stage, rival)])
      .filter(([, other]) => !['copy', 'dropped'].includes(other.job))
      .filter(([, other]) => !other.keptConnections && other.trickle !== 'for good')
      // Their only reply may rightly make way under `maxConnections`, and a dispatcher is not counted there.
      .filter(([, other]) => other.expiry === 'never' && other.dispatcher === 'none')
  );
}

async function playOnOwnClient(seed, scenario, stage) {
  const { maxConnections, rate, keptConnections, job } = scenario;
  const calls = [[seed, scenario], ...(keptConnections ? [] : rivalsOf(seed, scenario, stage))];
  const maxBytesPerSecond = rate === 'client' ? rateFor(calls.map(([, each]) => each)) : undefined;
  const complain = complainer(seed, stage);
  const clientPace = maxBytesPerSecond && watchPace(maxBytesPerSecond, complain);
  const client = stage.lib.createClient({
    maxBytesPerSecond,
    ...(maxConnections && {
      maxConnections,
      headers: { 'x-socket-limit': `${seed} ${maxConnections}` },
      // This is how long a starved call waits.
      connectTimeout: job === 'copy' && !mustFinish(scenario) ? stage.readTimeout : undefined,
    }),
  });
  try {
    return await Promise.all(calls.map((call) => playOne(...call, client, { ...stage, clientPace })));
  } finally {
    await client.close();
  }
}

/**
 * Resolves with the seed and the outcome of each call that it made: `right`, `wrong`, `hung`, an error's name, or
 * `page` for a login page that could not be told from the file. Faults go to `stage.complain(seed, text)`.
 * The stage also has the library as `lib`, the server's `origins`, `ca` and `certificate`, the `folder` of `writeFiles`, a `tmpDir`,
 * a `readTimeout`, and the `deadline` after which a call has hung. It may add `closesEarly`, `dropsReaders`,
 * `playsConvoys`, `adapt(scenario)` in a comparison, a map for the `journals` of jobs that have their own server,
 * `optionsFor(roll)`, and `keep(thing, seed)` for what calls hand out.
 */
export async function play(seed, sharedClient, stage) {
  const scenario = scenarioOn(stage, seed);
  if (scenario.job === 'dropped' && !stage.dropsReaders) scenario.job = 'stream';
  const calls = needsOwnClient(scenario)
    ? await playOnOwnClient(seed, scenario, stage)
    : [await playOne(seed, scenario, sharedClient, stage)];
  return stage.playsConvoys ? [...calls, ...(await playConvoy(seed, stage, playOne))] : calls;
}
