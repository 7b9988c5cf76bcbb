// What dead processes and threads leave behind is cleared away, and what a cleaner removes is never handed out.
import fs, { existsSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { download } from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, eventually, expectBytes, failure, folder, noise, using } from '../../support/data.js';
import { root, startProgram } from '../../support/processes.js';
import { serve, serveFile } from '../../support/servers.js';

const BYTES = noise(600 * KiB);
const SAVED = 100 * KiB;
const REST = `bytes=${SAVED - 4 * KiB}-${BYTES.length - 1}`;

const stallingFirst = () => serveFile(BYTES, (index) => !index && { stallAfter: SAVED });
const programFor = (url, options) => `await lib.download('${url}', ${JSON.stringify(options)});`;

describe('hidden files of other processes', () => {
  /** Starts a download in another process, and resolves once its staging file is there. */
  async function staging(directory) {
    const [before, server] = [readdirSync(directory), await stallingFirst()];
    const program = startProgram(programFor(server.url, { directory }));
    await eventually(() => expect(server.requests).toHaveLength(1));
    return { ...program, name: readdirSync(directory).find((name) => !before.includes(name)) };
  }

  /** A server whose replies end when `finish` is called. */
  async function heldServer() {
    const replies = [];
    const { url } = await serve((_, response) => (replies.push(response), response.write('a')));
    return { url, replies, finish: () => replies.forEach((reply) => reply.end()) };
  }

  function spyOnListing() {
    const spy = vi.spyOn(fs.promises, 'opendir');
    syncBuiltinESMExports();
    onTestFinished(() => (spy.mockRestore(), syncBuiltinESMExports()));
    return spy;
  }

  test.each([
    ['destination', false],
    ['directory', true],
  ])('go if that process is dead, in a long download to a %s, resume: %s', async (kind, resume) => {
    const directory = folder();
    const [dead, live] = [await staging(directory), await staging(directory)];
    await dead.kill();
    const withField = (index, value) => dead.name.split('_').with(index, value).join('_');
    const kept = [
      withField(1, '0'.repeat(12)),
      withField(2, '1'),
      withField(3, String(process.pid)),
      `${dead.name}.backup`,
      `${dead.name.split('_')[0]}.part`,
    ];
    for (const name of kept) writeFileSync(join(directory, name), '');
    const { url, replies, finish } = await heldServer();
    const place = kind === 'directory' ? { directory } : { destination: join(directory, 'file') };
    const pending = download(`${url}/file`, { ...place, resume });
    await eventually(() =>
      expect([existsSync(join(directory, dead.name)), replies.length]).toEqual([false, 1]),
    );
    finish();
    await pending;
    expect(readdirSync(directory).sort()).toEqual([...kept, live.name, 'file'].sort());
    await live.kill();
    rmSync(directory, { recursive: true });
  });

  test('are looked for once by many long downloads, and not by one that has ended', async () => {
    const [directory, other, listing] = [folder(), folder(), spyOnListing()];
    await download((await serveFile('a')).url, { directory: other });
    const whileItRan = listing.mock.calls.length;
    const { url, replies, finish } = await heldServer();
    const calls = Array.from({ length: 20 }, () => download(url, { directory }));
    await eventually(() =>
      expect([replies.length, listing.mock.calls.length > whileItRan]).toEqual([20, true]),
    );
    finish();
    await Promise.all(calls);
    expect(listing.mock.calls.slice(whileItRan).map(([path]) => path)).toEqual([directory]);
  });
});

describe('the lock of resume', () => {
  async function expectResumed(server, options) {
    expectBytes(readFileSync((await download(server.url, options)).path), BYTES);
    expect([server.ranges()[1], readdirSync(options.directory)]).toEqual([REST, ['download']]);
  }

  const stateIn = (directory) => readdirSync(directory).filter((name) => name.endsWith('.json'));
  const untilSaved = (directory) =>
    eventually(() =>
      expect(readFileSync(join(directory, stateIn(directory)[0]), 'utf8')).toContain(`${SAVED - 1}]`),
    );

  test('is taken over from a worker thread that was terminated', async () => {
    const [options, server] = [{ directory: folder(), resume: true }, await stallingFirst()];
    const worker = new Worker(
      `const { entry, url, options } = require('node:worker_threads').workerData;
       require(entry).download(url, options);`,
      { eval: true, execArgv: [], workerData: { entry: root + 'dist/index.cjs', url: server.url, options } },
    );
    await untilSaved(options.directory).finally(() => worker.terminate());
    await expectResumed(server, options);
  });

  test('is taken over from a dead process whose id another has now', async () => {
    const [options, server] = [{ directory: folder(), resume: true }, await stallingFirst()];
    const { kill } = startProgram(programFor(server.url, options));
    await untilSaved(options.directory).finally(kill);
    const lock = join(options.directory, stateIn(options.directory)[0].replace(/json$/, 'lock'));
    const [marker] = readdirSync(lock);
    renameSync(join(lock, marker), join(lock, marker.split('_').with(1, process.ppid).join('_')));
    await expectResumed(server, options);
  });

  test.runIf(process.platform === 'linux')('stays with a process that is only stopped', async () => {
    const [options, server] = [{ directory: folder(), resume: true }, await stallingFirst()];
    const { child } = startProgram(programFor(server.url, options));
    await untilSaved(options.directory);
    child.kill('SIGSTOP');
    await download(server.url, options);
    expect([server.ranges()[1], stateIn(options.directory).length]).toEqual([undefined, 1]);
  });

  test('goes to exactly one of many calls that start together', async () => {
    const { url } = await serveFile(BYTES, { stallAfter: 1 });
    for (let round = 0; round < 10; round++) {
      const [directory, controller] = [folder(), new AbortController()];
      let [started, turnedAway] = [0, 0];
      const options = {
        directory,
        resume: true,
        signal: controller.signal,
        onEvent: ({ type, reason }) => (
          (started += type === 'request'),
          (turnedAway += reason === 'state-locked')
        ),
      };
      const calls = Array.from({ length: 6 }, () => failure(download(url, options)));
      await eventually(() => expect(started).toBe(6));
      controller.abort();
      await Promise.all(calls);
      expect(turnedAway).toBe(5);
    }
  });
});

describe.each([1, 2])('a cleaner, with %i connections,', (connections) => {
  /** Downloads, and in mid-transfer removes the entries of the folder that match, or else the folder. */
  async function cleaned(optionsFor, pattern) {
    const directory = folder();
    let done = false;
    function onProgress({ transferred }) {
      if (done || transferred === 0) return;
      done = true;
      const names = pattern ? readdirSync(directory).filter((name) => pattern.test(name)) : [''];
      for (const name of names) rmSync(join(directory, name), { recursive: true });
    }
    const { url } = await serveFile(BYTES);
    const options = { ...optionsFor(directory), connections, onProgress };
    return { directory, result: await download(`${url}/file.bin`, options).catch((error) => error) };
  }

  const PLACES = {
    tempfile: (tmpDir) => ({ tmpDir }),
    destination: (directory) => ({ destination: join(directory, 'file.bin') }),
    directory: (directory) => ({ directory }),
    'destination with resume': (directory) => ({ destination: join(directory, 'file.bin'), resume: true }),
    'directory with resume': (directory) => ({ directory, resume: true }),
  };

  test.each([
    ['tempfile', /./],
    ['destination with resume', /./],
    ['destination with resume', /part$/],
    ['directory with resume', /part$/],
  ])('does not stop a %s by removing %s', async (place, pattern) => {
    const { directory, result } = await cleaned(PLACES[place], pattern);
    expectBytes(readFileSync(using(result).path), BYTES);
    expect(readdirSync(directory)).toEqual([expect.stringMatching(/\.bin$/)]);
  });

  test.each([
    ['destination', /./],
    ['directory', /./],
    ...Object.keys(PLACES).map((place) => [place, undefined]),
  ])('is named as the cause where a %s is lost: %s', async (place, pattern) => {
    const { directory, result } = await cleaned(PLACES[place], pattern);
    expect([result.code, result.message]).toEqual(['ENOENT', expect.stringContaining('was removed')]);
    expect(existsSync(directory) ? readdirSync(directory) : []).toEqual([]);
  });
});
