// A process that plays seeds on one build, with its server inside it and on the simulated clock.
// Each message is a batch, which gets a fresh server and client, and is answered with what happened.
import { mkdirSync, mkdtempSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { forRelease } from './comparison/releases.mjs';
import { play, writeFiles } from './play.mjs';
import { startQuirkyServer } from './server/quirky-server.mjs';
import { useClock } from './time/clock.mjs';
import { startSimulatedClock } from './time/simulated-clock.mjs';
import { descriptors } from './watch-limits.mjs';

/** The calls share the clock, so that many wait for the price of one. */
const LANES = 100;
/** No call needs nearly this long, so one that takes it has hung. */
const DEADLINE = 120_000;

const [libraryUrl, parentFolder] = process.argv.slice(2);
const lib = await import(libraryUrl);
const folder = mkdtempSync(join(parentFolder, 'player-'));
await writeFiles(folder);
useClock(startSimulatedClock());

/** With `release`, the calls have only the options that it knew. `dice` seeds the server's faults. */
async function playBatch({ seeds, certificate, release, dice }) {
  const faults = [];
  const complain = (seed, text) => void faults.push({ seed, text });
  const server = await startQuirkyServer(certificate, complain, dice);
  const tmpDir = mkdtempSync(join(folder, 'temp-'));
  mkdirSync((process.env.TMPDIR = join(tmpDir, 'default')));
  const stage = {
    lib,
    origins: server.origins,
    ca: certificate.ca,
    certificate,
    journals: new Map(),
    folder,
    tmpDir,
    readTimeout: 1500,
    deadline: DEADLINE,
    closesEarly: !release,
    // No release knew their targets, and the model's own rules have every one of them finish.
    playsConvoys: !release,
    adapt: release && forRelease(release),
    complain,
  };
  const client = lib.createClient();
  const calls = [];
  const unplayed = seeds.values();
  async function lane() {
    for (const seed of unplayed)
      for (const [name, outcome] of await play(seed, client, stage))
        calls.push({ seed, name, outcome, requests: stage.journals.get(name) ?? server.journalOf(name) });
  }
  await Promise.all(Array.from({ length: LANES }, lane));
  await client.close();
  server.close();
  const open = descriptors().flatMap(({ target }) => (target.startsWith(tmpDir) ? [target] : []));
  const files = readdirSync(tmpDir, { recursive: true }).filter((name) => name !== 'default');
  return { calls, faults, leftOver: [...open, ...files] };
}

process.on('message', async (batch) => process.send(await playBatch(batch)));
process.on('disconnect', () => process.exit());
process.send('ready');
