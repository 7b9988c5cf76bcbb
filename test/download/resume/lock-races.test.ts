// The lock of `resume`, against a rival whose every step comes at the worst moment.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { download } from 'chunked-io';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clock, eventually, failure, fileOf, folder, noise } from '../../support/data.js';
import { holdNext, refuse, replace } from '../../support/disk-faults.js';
import { serveFile } from '../../support/servers.js';

const BYTES = noise(2000);

/** `gotLock` makes a call that is cut, which keeps its bytes only if it has had the lock. */
async function contest() {
  const destination = join(folder(), 'file');
  const lock = `${destination}.part.lock`;
  const { url } = await serveFile(BYTES, { breakAfter: 1000 });
  const rival = join(lock, 'elsewhere_1_1_1');
  return {
    lock,
    rival,
    /** Writes the marker of a process on another machine, last renewed so many seconds ago. */
    claim(age = 0, path = rival) {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, '');
      utimesSync(path, Date.now() / 1000 - age, Date.now() / 1000 - age);
    },
    async gotLock() {
      const error = await failure(download(url, { destination, resume: true, retries: 0 }));
      expect(error.name).toBe('ConnectionError');
      return existsSync(`${destination}.part.json`);
    },
  };
}

function countWaits() {
  const spy = vi.spyOn(clock, 'sleep');
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.length;
}

/** Runs `action` before each look at a file but the first. */
function whileWatched(watched, action) {
  let looks = 0;
  replace('stat', (stat, path) => (path === watched && looks++ > 0 && action(looks), stat()));
}

test('a call that finds a live rival’s marker beside its own withdraws, and leaves only the rival’s', async () => {
  const { lock, rival, claim, gotLock } = await contest();
  const marking = holdNext('writeFile');
  whileWatched(rival, (looks) => claim(-looks));
  const result = gotLock();
  await marking.reached;
  claim();
  marking.release();
  expect([await result, readdirSync(lock)]).toEqual([false, ['elsewhere_1_1_1']]);
});

test('a call whose empty lock a rival has cleared away takes it again', async () => {
  const { lock, gotLock } = await contest();
  const marking = holdNext('writeFile');
  const result = gotLock();
  await marking.reached;
  rmSync(lock, { recursive: true });
  marking.release();
  expect(await result).toBe(true);
});

test('a lock that its owner gives up while it is watched is taken', async () => {
  const { lock, rival, claim, gotLock } = await contest();
  claim();
  whileWatched(rival, () => rmSync(lock, { recursive: true }));
  expect(await gotLock()).toBe(true);
});

test('a lock that nobody has renewed for 30 s is taken without a wait, whatever scratch file it holds', async () => {
  const { rival, claim, gotLock } = await contest();
  claim(31);
  claim(0, `${rival}_scratch`);
  const waits = countWaits();
  expect([await gotLock(), waits()]).toEqual([true, 0]);
});

test.runIf(process.platform === 'linux')(
  'the lock of a dead process that nobody has reaped is taken',
  async () => {
    const parent = spawn('sh', ['-c', 'sleep 60 & echo $!; exec sleep 60']);
    onTestFinished(() => void parent.kill());
    const pid = Number((await once(parent.stdout, 'data'))[0]);
    const statOf = (id) => readFileSync(`/proc/${id}/stat`, 'latin1').split(' ');
    await eventually(() => expect(statOf(parent.pid)[1]).toBe('(sleep)'));
    process.kill(pid, 'SIGKILL');
    await eventually(() => expect(statOf(pid)[2]).toBe('Z'));

    const { claim, gotLock, lock } = await contest();
    let own;
    replace('writeFile', (write, path) => ((own ??= basename(path)), write()));
    await gotLock();
    rmSync(lock.replace(/lock$/, 'json'));
    claim(
      0,
      join(
        lock,
        own
          .split('_')
          .with(1, pid)
          .with(5, `${pid}-${statOf(pid)[21]}`)
          .join('_'),
      ),
    );
    expect(await gotLock()).toBe(true);
  },
);

test('a lock that Windows is still removing is done without', async () => {
  const { gotLock } = await contest();
  refuse('mkdir', 'EPERM');
  expect(await gotLock()).toBe(false);
});

test('a lock whose time can’t be set in any way is still held', async () => {
  const { gotLock } = await contest();
  refuse('utimes', 'EPERM');
  refuse('writeFile', 'EPERM', (_, text) => text === '\n');
  expect(await gotLock()).toBe(true);
});

test('a link that is put in place of the partial file just before it is made is not written through', async () => {
  const [destination, target] = [join(folder(), 'file'), fileOf('precious')];
  const making = holdNext('open', { applies: (path) => path === `${destination}.part` });
  const pending = download((await serveFile(BYTES)).url, { destination, resume: true }).catch(() => {});
  await making.reached;
  symlinkSync(target, `${destination}.part`);
  making.release();
  await pending;
  expect(readFileSync(target, 'latin1')).toBe('precious');
});
