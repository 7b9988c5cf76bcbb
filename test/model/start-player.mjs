// Builds the library on the model's clock, and starts a process that plays seeds on it.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { testCertificate } from '../../scripts/servers.mjs';
import { buildLibrary } from '../support/builds.mjs';

const beside = (path) => new URL(path, import.meta.url);

const STAND_INS = {
  'node:timers': beside('time/clock.mjs'),
  'node:perf_hooks': beside('time/clock.mjs'),
  'node:fs/promises': beside('time/slow-disk.mjs'),
};

/** With no `commit`, it plays on the working tree. `play` takes one batch at a time. */
export async function startPlayer(commit) {
  const certificate = await testCertificate();
  const build = await buildLibrary({ commit, standIns: STAND_INS });
  const folder = mkdtempSync(join(tmpdir(), 'model-'));
  // The library would follow the environment's proxy, and must reach the server directly.
  const env = { ...process.env, NODE_USE_ENV_PROXY: undefined };
  const child = fork(beside('player.mjs'), [build.url, folder], { env, execArgv: [] });
  const exited = once(child, 'exit').finally(() => {
    build.remove();
    rmSync(folder, { recursive: true, force: true });
  });
  const died = () => exited.then(() => Promise.reject(new Error(`The player of ${commit ?? 'src/'} died`)));
  const answer = () => Promise.race([once(child, 'message').then(([message]) => message), died()]);
  await answer();
  return {
    play: (seeds, settings) => (child.send({ seeds, certificate, ...settings }), answer()),
    stop: () => (child.kill(), exited),
  };
}
