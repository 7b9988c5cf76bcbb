// The sweep for the staging files of dead processes removes no others, and never costs a download anything.
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { download } from 'chunked-io';
import { expect, onTestFinished, test, vi } from 'vitest';
import { eventually, failure, folder } from '../../support/data.js';
import { letOthersRun, refuse, replace, systemError } from '../../support/disk-faults.js';
import { serve } from '../../support/servers.js';

/** Above the highest process id that any system gives. */
const [DEAD, OF_ANOTHER_USER] = [2 ** 30, 2 ** 30 + 1];

/** Starts a download that lasts until `finish`, beside a staging file for each of these processes. */
async function longDownload(directory, pids) {
  let reply;
  const { url } = await serve((_, response) => (reply = response).write('a'));
  const controller = new AbortController();
  const pending = download(url, { directory, signal: controller.signal });
  await eventually(() => expect(reply).toBeDefined());
  const [own] = readdirSync(directory);
  const paths = pids.map((pid, index) =>
    join(directory, own.split('_').with(3, pid).with(4, `${index}.part`).join('_')),
  );
  for (const path of paths) writeFileSync(path, '');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return {
    left: () => paths.filter(existsSync).length,
    finish: () => (reply.end(), pending),
    abort: () => (controller.abort(), failure(pending)),
  };
}

// One test for all, since a sweep starts only after a second.
test('a sweep gets past refusals, spares a process that it may not signal, and stops at an abort', async () => {
  const kill = vi.spyOn(process, 'kill').mockImplementation((pid) => {
    throw systemError(pid === DEAD ? 'ESRCH' : 'EPERM', 'kill');
  });
  onTestFinished(() => kill.mockRestore());
  const [unlistable, stubborn, shared, aborted] = [folder(), folder(), folder(), folder()];
  const listings = new Map();
  replace('opendir', async (list, path) => {
    await new Promise((resolve) => listings.set(path, resolve));
    return path === unlistable ? Promise.reject(systemError('EACCES', 'opendir')) : list();
  });
  let removals = 0;
  refuse('unlink', 'EPERM', (path) => path.startsWith(stubborn) && ++removals === 1);
  const calls = await Promise.all([
    longDownload(unlistable, [DEAD]),
    longDownload(stubborn, [DEAD, DEAD, DEAD]),
    longDownload(shared, [DEAD, OF_ANOTHER_USER]),
    longDownload(aborted, [DEAD, DEAD]),
  ]);
  await eventually(() => expect(listings.size).toBe(4));
  const aborting = calls[3].abort();
  await letOthersRun();
  for (const list of listings.values()) list();
  await Promise.all([aborting, ...calls.slice(0, 3).map(({ finish }) => finish())]);
  expect(calls.map(({ left }) => left())).toEqual([1, 1, 1, 2]);
});
