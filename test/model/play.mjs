// Makes the call that a seed stands for, and judges it. The model test and the soak both run on this.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { callOf, rateFor } from './call.mjs';
import { FILES, contentOf } from './files.mjs';
import { download } from './jobs/downloading.mjs';
import { dropped, open, part, seek, stalled, stream } from './jobs/reading.mjs';
import { copy, upload } from './jobs/uploading.mjs';
import { random } from './random.mjs';
import { mustFinish, needsOwnClient, scenarioOf } from './scenario.mjs';
import { watchEvents } from './watch-events.mjs';
import { watchPace } from './watch-limits.mjs';

const JOBS = { open, stream, seek, part, dropped, stalled, download, upload, copy };
/** More than the tries that a call has by default. */
const FORGOTTEN_CONNECTIONS = 6;
const HUNG = Symbol('hung');

/** Puts a copy of each file in the folder, for uploads. */
export const writeFiles = (folder) =>
  Promise.all(FILES.map((_, file) => writeFile(join(folder, `file-${file}`), contentOf(file, 'original'))));

/** Adds a check of the pace to a call's options, where its progress counts the bytes on the wire. */
function pacedBy({ now, clientPace }, { coding }, complain) {
  return (options) => {
    if (coding !== 'none') return options;
    const callPace = options.maxBytesPerSecond && watchPace(options.maxBytesPerSecond, now, complain);
    const listeners = [callPace?.(), clientPace?.(), options.onProgress];
    return { ...options, onProgress: (progress) => listeners.forEach((listener) => listener?.(progress)) };
  };
}

/** Leaves the client with idle connections, each of which the server resets when it is next used. */
async function leaveDeadConnections(client, { forgetMeUrl, options: { tls } }) {
  const ask = async () => (await client.download(forgetMeUrl, { tls })).delete();
  await Promise.all(Array.from({ length: FORGOTTEN_CONNECTIONS }, ask));
}

/** Why an error is a fault, if it is one. */
function judgeError(error, scenario, { lib }, signal) {
  if (signal?.aborted && error === signal.reason) return undefined;
  if (!(error instanceof lib.ChunkedIOError)) return `an error that is not ours: ${error?.stack}`;
  // Some readers are closed in the middle of their work.
  if (error instanceof lib.ClosedError || error.name === scenario.mayFailWith) return undefined;
  const starved = /maxConnections/.test(error.message) && scenario.job !== 'copy';
  return mustFinish(scenario) || starved ? `it should have finished: ${error} (${error.cause})` : undefined;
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
  const call = callOf(seed, scenario, stage, roll, complain);
  const scratch = join(stage.tmpDir, seed);
  const bounded = scenario.maxCacheSize !== undefined && scenario.job !== 'dropped';
  const options = {
    ...call.options,
    tmpDir: bounded ? `${scratch}-cache` : stage.tmpDir,
    memoryLimit: roll(2) ? 0 : undefined,
    // No timeout may hide a wait for the lone worker, and none is needed where nothing stalls.
    readTimeout: scenario.workers === 'one' || scenario.faults === 'none' ? undefined : stage.readTimeout,
    ...stage.optionsFor?.(random(`options ${seed}`)),
  };
  const api = watchEvents(client, complain);
  const job = { ...call, api, options, scenario, roll, scratch, complain, tmpDir: stage.tmpDir };
  job.path = join(stage.folder, `file-${scenario.file}`);
  job.paced = pacedBy(stage, scenario, complain);
  job.keep = (thing) => stage.keep?.(thing, seed);

  let timer;
  const deadline = new Promise((resolve) => (timer = setTimeout(resolve, stage.deadline, HUNG)));
  try {
    if (bounded) await mkdir(options.tmpDir);
    if (scenario.forgetsConnections) await leaveDeadConnections(client, call);
    const result = await Promise.race([JOBS[scenario.job](job), deadline]);
    if (result !== true) complain(result === HUNG ? 'it hung' : 'wrong bytes');
    return result === true ? 'right' : 'wrong';
  } catch (error) {
    job.keep(error);
    const fault = judgeError(error, scenario, stage, options.signal);
    if (fault) complain(fault);
    return error?.name;
  } finally {
    clearTimeout(timer);
    stage.onEvents?.(seed, api.log);
    if (bounded) await rm(options.tmpDir, { recursive: true, force: true });
  }
}

/** Up to two more calls, to compete for a client's connections and rate. */
function rivalsOf(seed, { job }) {
  // A copy whose source can't resume rightly starves every other call.
  if (job === 'copy') return [];
  return [1, 2]
    .map((index) => `${seed}+${index}`)
    .map((rival) => [rival, scenarioOf(rival)])
    .filter(([, other]) => !['copy', 'dropped'].includes(other.job))
    .filter(([, other]) => !other.forgetsConnections && other.trickle !== 'for good');
}

async function playOnOwnClient(seed, scenario, stage) {
  const { maxConnections, rate, forgetsConnections, job } = scenario;
  const calls = [[seed, scenario], ...(forgetsConnections ? [] : rivalsOf(seed, scenario))];
  const maxBytesPerSecond = rate === 'client' ? rateFor(calls.map(([, each]) => each)) : undefined;
  const complain = complainer(seed, stage);
  const clientPace = maxBytesPerSecond && watchPace(maxBytesPerSecond, stage.now, complain);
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
 * Resolves with the outcome of each call that it made: `right`, `wrong`, or an error's name. Faults go to
 * `stage.complain(seed, text)`. The stage also has the library as `lib`, the server's `origins` and `ca`,
 * the `folder` of `writeFiles`, a `tmpDir`, the library's clock as `now`, a `readTimeout`, and the
 * `deadline` after which a call has hung. It may add `optionsFor(roll)`, and `keep(thing, seed)` for what calls hand out.
 */
export async function play(seed, sharedClient, stage) {
  const scenario = scenarioOf(seed);
  if (scenario.job === 'dropped' && !stage.dropsReaders) scenario.job = 'stream';
  if (needsOwnClient(scenario)) return playOnOwnClient(seed, scenario, stage);
  return [await playOne(seed, scenario, sharedClient, stage)];
}

/** A fault as one line, with the traits that led to it. */
export const describeFault = (seed, text) => `${seed}: ${text} ${JSON.stringify(scenarioOf(seed))}`;
