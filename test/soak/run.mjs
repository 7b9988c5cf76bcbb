// npm run soak [-- CALLS [SEED]]: mixed calls against a server that misbehaves. Linux only.
// The seed fixes every call and the faults that it meets, but not how they interleave.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as lib from 'chunked-io';
import { testCertificate } from '../../scripts/servers.mjs';
import { forgetContents } from '../model/files.mjs';
import { play, writeFiles } from '../model/play.mjs';
import { describeFault } from '../model/scenario.mjs';
import { holdings, leftOver, memoryInUse } from './holdings.mjs';
import { Keepsakes } from './keepsakes.mjs';

const [calls = 20_000, seed = 1] = process.argv.slice(2).map(Number);
const AT_ONCE = 200;
const REPORT_EVERY = 10_000;
const LAPS = 4;
/** No call needs nearly this long, so one that takes it has hung. */
const CALL_DEADLINE = 120_000;
/** What V8 keeps about compiled code still grows a little after the first lap. */
const HEAP_SLACK_MIB = 2;
/** Spare buffers that the library keeps for the next transfer. */
const BUFFER_SLACK_MIB = 4;
/** An error, a closed reader or a result holds headers and a stack, and no buffer. */
const KEEPSAKE_KIB = 24;
const FAULTS_SHOWN = 20;

let faults = 0;
function fault(...detail) {
  if (faults++ < FAULTS_SHOWN) console.error(...detail);
}
for (const event of ['uncaughtException', 'unhandledRejection', 'warning'])
  process.on(event, (error) => fault(event, error));
const complain = (callSeed, text) => fault(describeFault(callSeed, text));

const server = fork(new URL('server.mjs', import.meta.url));
const certificate = await testCertificate();
server.send(certificate);
const [origins] = await once(server, 'message');
server.on('message', (complaint) => complain(...complaint));

/** One call in ten is aborted. */
function optionsFor(roll) {
  const controller = roll(10) === 0 ? new AbortController() : undefined;
  if (controller) setTimeout(() => controller.abort(), roll(roll(2) ? 100 : 2000));
  return { namedCache: roll(4) === 0, signal: controller?.signal };
}

const folder = mkdtempSync(join(tmpdir(), 'soak-'));
const keepsakes = new Keepsakes();
const stage = {
  lib,
  origins,
  ca: certificate.ca,
  certificate,
  folder,
  tmpDir: join(folder, 'temp'),
  readTimeout: 3000,
  deadline: CALL_DEADLINE,
  closesEarly: true,
  dropsReaders: true,
  playsConvoys: true,
  optionsFor,
  keep: keepsakes.keep,
  complain,
};
mkdirSync(stage.tmpDir);
await writeFiles(folder);

// One client and one signal outlive every call, as they do in a service.
const client = lib.createClient({ signal: new AbortController().signal });
const outcomes = {};
let [next, done] = [0, 0];

async function lane(end) {
  while (next < end) {
    const index = next++;
    for (const [, outcome] of await play(`${seed}-${index}`, index % 2 ? lib : client, stage))
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    done++;
  }
}

async function lap(end, before) {
  await Promise.all(Array.from({ length: AT_ONCE }, () => lane(end)));
  const left = await leftOver(stage, before);
  const weights = await keepsakes.weigh();
  forgetContents();
  const { heap, buffers } = await memoryInUse();
  const [heapMiB, buffersMiB] = [heap, buffers].map((bytes) => Number((bytes / 2 ** 20).toFixed(1)));
  for (const [name, count] of Object.entries(left)) if (count) fault(`${count} ${name} are left over`);
  for (const [kind, KiB] of Object.entries(weights))
    if (KiB > KEEPSAKE_KIB) fault(`each ${kind} that is kept holds ${KiB} KiB`);
  return { calls: end, ...left, heapMiB, buffersMiB, heaviestKeptKiB: Math.max(...Object.values(weights)) };
}

console.log(`${calls} calls, ${AT_ONCE} at a time, seed ${seed}`);
setInterval(
  () => console.log(`${Math.round(process.uptime())} s: ${done} of ${calls} calls, ${faults} faults`),
  REPORT_EVERY,
);
const before = holdings(stage);
const laps = [];
while (laps.length < LAPS) laps.push(await lap(Math.round((calls * (laps.length + 1)) / LAPS), before));
await client.close();
server.kill();
rmSync(folder, { recursive: true });

const growth = (name) => laps.at(-1)[name] - laps[0][name];
if (growth('heapMiB') > HEAP_SLACK_MIB) fault('the heap has grown');
if (growth('buffersMiB') > BUFFER_SLACK_MIB) fault('the memory outside the heap has grown');
// A library that failed every call would leak nothing either.
if (!(outcomes.right > calls / 2)) fault('most calls failed');
console.table(laps);
console.log(outcomes);
console.log(faults ? `The soak failed, with ${faults} faults` : 'The soak passed');
process.exit(faults ? 1 : 0);
