// Resume files are changed only under the lock, and the state claims only bytes that have been synced.
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { open as openFile } from 'node:fs/promises';
import { join } from 'node:path';
import { download } from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, MiB, eventually, expectBytes, failure, fileOf, folder, noise } from '../support/data.js';
import { sendFile, serve, serveFile } from '../support/servers.js';
import { secretsIn, storedIn } from './secrets.js';

const BYTES = noise(64 * KiB);
const START = 16 * KiB;

/** Starts a resumable download, and resolves once `START` bytes have come and the rest is held back. */
async function halfway({ content = BYTES, later = {}, options, directory = folder() } = {}) {
  let reply;
  const server = await serve((request, response, index) => {
    if (index === 0) reply = response;
    sendFile(request, response, content, index === 0 ? { stallAfter: START } : later);
  });
  const destination = join(directory, 'file');
  const controller = new AbortController();
  let arrived = 0;
  const settled = download(server.url, {
    destination,
    resume: true,
    retries: 0,
    signal: controller.signal,
    onProgress: ({ transferred }) => (arrived = transferred),
    ...options,
  }).catch((error) => error);
  onTestFinished(() => (controller.abort(), settled));
  await eventually(() => expect(arrived).toBe(START));
  return {
    url: server.url,
    directory,
    destination,
    reply,
    finish: () => (reply.end(content.subarray(START)), settled),
    cut: () => (reply.destroy(), settled),
    abort: () => (controller.abort(), settled),
  };
}

/** Every file in a folder but the destination, with its text. */
function filesIn(directory) {
  const names = readdirSync(directory, { recursive: true }).filter((name) => name !== 'file');
  const files = names.filter((name) => statSync(join(directory, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(directory, name), 'latin1')]));
}

/** Does what a call does that takes the lock over, and returns the files as it leaves them. */
function takeOver({ directory, destination }) {
  for (const name of readdirSync(directory)) rmSync(join(directory, name), { recursive: true });
  mkdirSync(`${destination}.part.lock`);
  writeFileSync(`${destination}.part.lock/successor`, '');
  writeFileSync(`${destination}.part`, "the successor's bytes");
  writeFileSync(`${destination}.part.json`, "the successor's state");
  return filesIn(directory);
}

/** Runs `replacement` in place of each sync of a file. It gets the real one. */
async function onSync(replacement) {
  const handle = await openFile(fileOf(''));
  await handle.close();
  const prototype = Object.getPrototypeOf(handle);
  for (const name of ['sync', 'datasync']) {
    const real = prototype[name];
    const spy = vi.spyOn(prototype, name).mockImplementation(function () {
      return replacement(() => real.call(this), this);
    });
    onTestFinished(() => spy.mockRestore());
  }
}

const RESTARTING = { later: { etag: '"2"' }, options: { retries: 2 } };
const WRONG_DIGEST = { options: { checksum: { algorithm: 'md5', expected: '0'.repeat(32) } } };

/** How a download can end: its setting, what brings the end about, and its error if it has one. */
const ENDINGS = [
  ['succeeds', {}, 'finish', undefined],
  ['breaks off', {}, 'cut', 'ConnectionError'],
  ['is aborted', {}, 'abort', 'AbortError'],
  ['fails its checksum', WRONG_DIGEST, 'finish', 'ChecksumError'],
  ['starts over and succeeds', RESTARTING, 'cut', undefined],
  [
    'starts over and fails',
    { ...RESTARTING, later: { etag: null, breakAfter: 100 } },
    'cut',
    'ConnectionError',
  ],
];

function expectEnding(result, errorName, { destination }) {
  expect(result instanceof Error ? result.name : undefined).toBe(errorName);
  if (errorName) expect(existsSync(destination)).toBe(false);
  else expectBytes(readFileSync(destination), BYTES);
}

describe("a call leaves another's resume files as they are", () => {
  test.each(ENDINGS)('when it has lost the lock and %s', async (_, setting, end, errorName) => {
    const call = await halfway(setting);
    const theirs = takeOver(call);
    expectEnding(await call[end](), errorName, call);
    expect(filesIn(call.directory)).toEqual(theirs);
  });

  test('when it loses the lock during a sync', async () => {
    const call = await halfway();
    let theirs;
    await onSync((sync) => ((theirs ??= takeOver(call)), sync()));
    await call.cut();
    expect(filesIn(call.directory)).toEqual(theirs);
  });

  test.each(ENDINGS)('when it never had the lock and %s', async (_, setting, end, errorName) => {
    const owner = await halfway();
    const { ino } = statSync(`${owner.destination}.part`);
    const call = await halfway({ ...setting, directory: owner.directory });
    expectEnding(await call[end](), errorName, call);
    expect(statSync(`${owner.destination}.part`).ino).toBe(ino);
    expect(readdirSync(`${owner.destination}.part.lock`)).not.toEqual([]);
    expectEnding(await owner.finish(), undefined, owner);
  });
});

test.each(ENDINGS)('the lock is given up when the call %s', async (_, setting, end) => {
  const call = await halfway(setting);
  expect(existsSync(`${call.destination}.part.lock`)).toBe(true);
  await call[end]();
  expect(existsSync(`${call.destination}.part.lock`)).toBe(false);
});

test.each([
  ['a URL', true],
  ['a key', { key: 'SECRET-name' }],
])(
  'what is stored for %s holds no secret, and nothing to test a guessed password against',
  async (_, resume) => {
    const { url } = await serveFile(BYTES, { etag: '"SECRET-etag"', breakAfter: START });
    const stored = [];
    for (const password of ['SECRET-one', 'SECRET-other']) {
      const directory = folder();
      const signed = `${url.replace('//', `//user:${password}@`)}/file?sig=SECRET-query`;
      await failure(download(signed, { directory, resume, retries: 0, headers: { token: password } }));
      stored.push(storedIn(directory).sort().join());
    }
    expect(stored[0]).toContain('"ranges"');
    expect([secretsIn(stored[0]), stored[1]]).toEqual([[], stored[0]]);
  },
);

const ioError = () => Object.assign(new Error('EIO: i/o error, fdatasync'), { code: 'EIO' });
const claimed = ({ destination }) => JSON.parse(readFileSync(`${destination}.part.json`, 'utf8')).ranges;

test('bytes whose last sync fails are not kept', async () => {
  const call = await halfway();
  await onSync(() => Promise.reject(ioError()));
  await call.cut();
  expect(readdirSync(call.directory)).toEqual([]);
});

test('a sync that has failed once is fatal, though the next would succeed', async () => {
  const failed = new Set();
  await onSync((sync, handle) =>
    failed.has(handle) ? sync() : (failed.add(handle), Promise.reject(ioError())),
  );
  const [finishing, breaking] = await Promise.all([halfway(), halfway()]);
  await eventually(() => expect(failed.size).toBe(2));
  expect(await finishing.finish()).toMatchObject({ code: 'EIO' });
  expect(await breaking.cut()).toBeInstanceOf(Error);
  expect([readdirSync(finishing.directory), readdirSync(breaking.directory)]).toEqual([[], []]);
});

test('the state claims nothing before a sync has ended, nor what was written during it', async () => {
  const content = noise(3 * MiB);
  const syncs = [];
  await onSync(() => new Promise((resolve, reject) => syncs.push({ resolve, reject })));
  const call = await halfway({ content });
  await eventually(() => expect(syncs).toHaveLength(1));
  // More than a batch of writes, so that some reach the file while the sync is running.
  call.reply.write(content.subarray(START, -1));
  await eventually(() => expect(statSync(`${call.destination}.part`).size).toBeGreaterThan(2 * MiB));
  const early = existsSync(`${call.destination}.part.json`);
  const settled = call.abort();
  syncs[0].resolve();
  await eventually(() => expect(syncs).toHaveLength(2));
  syncs[1].reject(ioError());
  await settled;
  expect([early, claimed(call)]).toEqual([false, [[0, START - 1]]]);
});
