// Makes the call that a seed stands for, and judges it. The model test and the soak both run on this.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { callOf } from './call.mjs';
import { FILES, contentOf } from './files.mjs';
import { download } from './jobs/downloading.mjs';
import { dropped, open, part, seek, stalled, stream } from './jobs/reading.mjs';
import { copy, upload } from './jobs/uploading.mjs';
import { random } from './random.mjs';
import { mustFinish, scenarioOf } from './scenario.mjs';
import { watchEvents } from './watch-events.mjs';
import { paceChecker } from './watch-limits.mjs';

const JOBS = { open, stream, seek, part, dropped, stalled, download, upload, copy };
/** More than the tries that a call has by default. */
const FORGOTTEN_CONNECTIONS = 6;
const HUNG = Symbol('hung');

/** Puts a copy of each file in the folder, for uploads. */
export const writeFiles = (folder) =>
  Promise.all(FILES.map((_, file) => writeFile(join(folder, `file-${file}`), contentOf(file, 'original'))));

/** Adds a check of the pace to a call's options, where its progress counts the bytes on the wire. */
function pacedBy({ now }, { coding }, complain) {
  return (options) => {
    if (!options.maxBytesPerSecond || coding !== 'none') return options;
    const check = paceChecker(options.maxBytesPerSecond, now, complain);
    return { ...options, onProgress: (progress) => (check(progress), options.onProgress?.(progress)) };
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
  if (error instanceof lib.ClosedError) return undefined;
  const starved = /maxConnections/.test(error.message) && scenario.job !== 'copy';
  return mustFinish(scenario) || starved ? `it should have finished: ${error} (${error.cause})` : undefined;
}

async function playOne(seed, scenario, client, stage) {
  const roll = random(`call ${seed}`);
  const faults = new Map();
  // A rule that is broken again and again in one call is reported once.
  const complain = (text) =>
    faults.has(text.slice(0, 20)) || faults.set(text.slice(0, 20), stage.complain(seed, text));
  const call = callOf(seed, scenario, stage, roll);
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
    if (faults.size > 0) stage.explain?.(seed, api.log);
    if (bounded) await rm(options.tmpDir, { recursive: true, force: true });
  }
}

/** Up to two more calls, to compete for a client's connections. */
function rivalsOf(seed, { job }) {
  // A copy whose source can't resume rightly starves every other call.
  if (job === 'copy') return [];
  return [1, 2]
    .map((index) => `${seed}+${index}`)
    .map((rival) => [rival, scenarioOf(rival)])
    .filter(([, other]) => !['copy', 'dropped'].includes(other.job))
    .filter(([, other]) => !other.forgetsConnections && other.trickle !== 'for good');
}

/**
 * Resolves with the outcome of each call that it made: `right`, `wrong`, or an error's name. Faults go to
 * `stage.complain(seed, text)`. The stage also has the library as `lib`, the server's `origins` and `ca`,
 * the `folder` of `writeFiles`, a `tmpDir`, the library's clock as `now`, a `readTimeout`, and the
 * `deadline` after which a call has hung. It may add `optionsFor(roll)`, and `keep(thing, seed)` for what calls hand out.
 */
export async function play(seed, sharedClient, stage) {
  const scenario = scenarioOf(seed);
  const { maxConnections, forgetsConnections, job } = scenario;
  if (job === 'dropped' && !stage.dropsReaders) scenario.job = 'stream';
  if (!maxConnections && !forgetsConnections) return [await playOne(seed, scenario, sharedClient, stage)];
  const client = stage.lib.createClient(
    maxConnections && {
      maxConnections,
      headers: { 'x-socket-limit': `${seed} ${maxConnections}` },
      // This is how long a starved call waits.
      connectTimeout: job === 'copy' && !mustFinish(scenario) ? stage.readTimeout : undefined,
    },
  );
  const calls = [[seed, scenario], ...(maxConnections ? rivalsOf(seed, scenario) : [])];
  try {
    return await Promise.all(calls.map((call) => playOne(...call, client, stage)));
  } finally {
    await client.close();
  }
}

/** A fault as one line, with the traits that led to it. */
export const describeFault = (seed, text) => `${seed}: ${text} ${JSON.stringify(scenarioOf(seed))}`;
