// Downloads to file systems that refuse a sync, a rename or utimes, or that fill. test/interop/ has real refusals.
import fs, { chmodSync, existsSync, readFileSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { download } from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, eventually, expectBytes, failure, fileOf, folder, noise } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

const BYTES = noise(600 * KiB);
const SAVED = 100 * KiB;

const systemError = (code, syscall) => Object.assign(new Error(`${code}: no, ${syscall}`), { code, syscall });

/** Replaces a function of `fs/promises`, or else a method of handles. `replacement` gets the real call first. */
async function replace(name, replacement) {
  const handle = await fs.promises.open(fileOf(''));
  await handle.close();
  const owner = name in fs.promises ? fs.promises : Object.getPrototypeOf(handle);
  const real = owner[name];
  const spy = vi.spyOn(owner, name).mockImplementation(async function (...args) {
    return replacement(() => real.apply(this, args), ...args);
  });
  syncBuiltinESMExports();
  const restore = () => (spy.mockRestore(), syncBuiltinESMExports());
  onTestFinished(restore);
  return restore;
}

const refuse = (name, code) => replace(name, () => Promise.reject(systemError(code, name)));

/** Makes each handle's `close` fail after it has closed the file, where `applies` to the file's path. */
const failClosing = (applies) =>
  replace('open', async (open, path) => {
    const handle = await open();
    const { close } = handle;
    if (!applies(path)) return handle;
    handle.close = async () => {
      handle.close = close;
      await close();
      throw systemError('EIO', 'close');
    };
    return handle;
  });

const placeIn = (directory, kind) =>
  kind === 'directory' ? { directory } : { destination: join(directory, 'file') };

const WAYS = ['destination', 'directory'].flatMap((kind) =>
  [false, true].flatMap((resume) => [1, 2].map((connections) => ({ kind, resume, connections }))),
);

/** A first call is cut, and a second must fetch only the rest. */
async function expectResumes(kind) {
  const [directory, server] = [folder(), await serveFile(BYTES, (index) => !index && { breakAfter: SAVED })];
  const call = () =>
    download(`${server.url}/file`, { ...placeIn(directory, kind), resume: true, retries: 0 });
  await expect(call()).rejects.toMatchObject({ name: 'ConnectionError' });
  expectBytes(readFileSync((await call()).path), BYTES);
  expect([server.ranges()[1], readdirSync(directory)]).toEqual([
    `bytes=${SAVED - 4 * KiB}-${BYTES.length - 1}`,
    ['file'],
  ]);
}

describe('where syncing is refused', () => {
  test.each(['EINVAL', 'ENOTSUP', 'ENOSYS'])('with %s, a download resumes', async (code) => {
    await refuse('datasync', code);
    await expectResumes('destination');
    await expectResumes('directory');
  });

  test('no state is saved while the file is open, and the file is delivered', async () => {
    let syncs = 0;
    await replace('datasync', () => (syncs++, Promise.reject(systemError('EINVAL', 'fdatasync'))));
    const server = await serveFile(BYTES, (index) => !index && { stallAfter: SAVED });
    const destination = join(folder(), 'file');
    const pending = download(server.url, { destination, resume: true });
    await eventually(() => expect(syncs).toBeGreaterThan(1));
    expect(existsSync(`${destination}.part.json`)).toBe(false);
    for (const socket of server.sockets) socket.destroy();
    expectBytes(readFileSync((await pending).path), BYTES);
  });

  test.each([{}, { breakAfter: SAVED }])('a close that fails keeps nothing: %j', async (faults) => {
    await refuse('datasync', 'EINVAL');
    await failClosing((path) => path.endsWith('.part'));
    const [directory, { url }] = [folder(), await serveFile(BYTES, faults)];
    await failure(download(url, { directory, resume: true, retries: 0 }));
    expect(readdirSync(directory)).toEqual([]);
  });
});

test.each(['EPERM', 'EACCES'])('where utimes is refused with %s, a download resumes', async (code) => {
  await refuse('utimes', code);
  await expectResumes('destination');
});

test('where utimes is refused, the lock’s time is still renewed', async () => {
  await refuse('utimes', 'EPERM');
  const [destination, controller] = [join(folder(), 'file'), new AbortController()];
  const { url } = await serveFile(BYTES, { stallAfter: SAVED });
  const pending = failure(download(url, { destination, resume: true, signal: controller.signal }));
  await eventually(() => expect(existsSync(`${destination}.part`)).toBe(true));
  const marker = join(`${destination}.part.lock`, readdirSync(`${destination}.part.lock`)[0]);
  utimesSync(marker, 0, 0);
  await eventually(() => expect(Date.now() - statSync(marker).mtimeMs).toBeLessThan(30_000));
  controller.abort();
  expect(await pending).toBe(controller.signal.reason);
});

describe('where renames and links are refused', () => {
  const refuseBoth = async (code = 'ENOSYS') => (await refuse('link', code), refuse('rename', code));

  test.each(WAYS)('a new file is copied into place: %j', async ({ kind, ...options }) => {
    await refuseBoth();
    const [directory, { url }] = [folder(), await serveFile(BYTES)];
    const { path } = await download(`${url}/file`, { ...placeIn(directory, kind), ...options });
    expectBytes(readFileSync(path), BYTES);
    expect([readdirSync(directory), statSync(path).mode]).toEqual([['file'], statSync(fileOf('')).mode]);
  });

  test.each(['destination', 'directory'])('a download to a %s resumes', async (kind) => {
    await refuseBoth();
    await expectResumes(kind);
  });

  test('directory still replaces nothing', async () => {
    await refuseBoth();
    const [old, { url }] = [fileOf('old', 'file'), await serveFile('new')];
    const calls = [1, 2, 3].map(() => download(`${url}/file`, { directory: dirname(old) }));
    const paths = [old, ...(await Promise.all(calls)).map(({ path }) => path)];
    expect(paths.map((path) => readFileSync(path, 'utf8'))).toEqual(['old', 'new', 'new', 'new']);
    expect(readdirSync(dirname(old))).toHaveLength(4);
  });

  test.each(WAYS)('a copy that fails is removed: %j', async ({ kind, ...options }) => {
    await refuseBoth();
    const [directory, { url }] = [folder(), await serveFile(BYTES)];
    const path = join(directory, 'file');
    await replace('writev', (write) =>
      existsSync(path) ? Promise.reject(systemError('EIO', 'write')) : write(),
    );
    const error = await failure(download(`${url}/file`, { ...placeIn(directory, kind), ...options }));
    expect([error.code, error.path, existsSync(path)]).toEqual(['EIO', path, false]);
    expect(readdirSync(directory)).toHaveLength(options.resume ? 2 : 0);
  });

  test('an abort reaches the copy', async () => {
    await refuseBoth();
    const [destination, controller] = [join(folder(), 'file'), new AbortController()];
    await replace('writev', (write) => (existsSync(destination) && controller.abort(), write()));
    const { url } = await serveFile(BYTES);
    const error = await failure(download(url, { destination, signal: controller.signal }));
    expect([error, readdirSync(dirname(destination))]).toEqual([controller.signal.reason, []]);
  });

  test.each(['ENOSYS', 'EBUSY'])('with %s, an old file stays, and resume keeps the bytes', async (code) => {
    const restore = await refuseBoth(code);
    await refuse('chmod', 'EPERM');
    const [destination, server] = [fileOf('old', 'file'), await serveFile(BYTES)];
    chmodSync(destination, 0o444);
    for (const resume of [false, true]) {
      const error = await failure(download(server.url, { destination, resume }));
      expect([error.code, error.path, readFileSync(destination, 'utf8')]).toEqual([code, destination, 'old']);
      expect(error.message).toMatch(/refuses to rename.*remove it first/);
      expect(readdirSync(dirname(destination))).toHaveLength(resume ? 3 : 1);
    }
    restore();
    expectBytes(readFileSync((await download(server.url, { destination, resume: true })).path), BYTES);
    expect(server.ranges()[2]).toMatch(/^bytes=6\d{5}-/);
  });
});

test('a rename that fails for another reason is not worked around', async () => {
  await refuse('rename', 'EIO');
  const destination = join(folder(), 'file');
  await expect(download((await serveFile('a')).url, { destination })).rejects.toMatchObject({ code: 'EIO' });
  expect(readdirSync(dirname(destination))).toEqual([]);
});

describe('a disk that fills', () => {
  test.each([...WAYS, { kind: 'tmpDir' }])(
    'is an ENOSPC that names the file: %j',
    async ({ kind, ...options }) => {
      await refuse('writev', 'ENOSPC');
      const [directory, { url }] = [folder(), await serveFile(BYTES)];
      const place = kind === 'tmpDir' ? { tmpDir: directory } : placeIn(directory, kind);
      const { code, message, path } = await failure(download(url, { ...place, ...options }));
      expect([code, message, path.startsWith(Object.values(place)[0])]).toEqual([
        'ENOSPC',
        `ENOSPC: no, writev '${path}'`,
        true,
      ]);
    },
  );

  test('with no room for a first state gives up the last bytes for it', async () => {
    const destination = join(folder(), 'file');
    const server = await serveFile(BYTES, (index) => !index && { breakAfter: SAVED });
    const restore = await replace('writeFile', (write, _, text) =>
      text && statSync(`${destination}.part`).size >= SAVED
        ? Promise.reject(systemError('ENOSPC', 'write'))
        : write(),
    );
    await failure(download(server.url, { destination, resume: true, retries: 0 }));
    restore();
    expectBytes(readFileSync((await download(server.url, { destination, resume: true })).path), BYTES);
    expect(server.ranges()[1]).toBe(`bytes=${SAVED - 12 * KiB}-${BYTES.length - 1}`);
  });

  test('with no room for a later state keeps the earlier one, and its bytes', async () => {
    const options = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    const server = await serveFile(BYTES, (index) => index < 2 && { breakAfter: SAVED });
    await failure(download(server.url, options));
    const restore = await replace('writeFile', (write, _, text) =>
      text ? Promise.reject(systemError('ENOSPC', 'write')) : write(),
    );
    await failure(download(server.url, options));
    restore();
    expectBytes(readFileSync((await download(server.url, options)).path), BYTES);
    expect(server.ranges()[2]).toBe(server.ranges()[1]);
  });
});

test.each([false, true])('a missing folder is named as the cause, with resume: %s', async (resume) => {
  const destination = join(folder(), 'missing', 'file');
  const server = await serveFile('a');
  const error = await failure(download(server.url, { destination, resume }));
  expect([error.code, error.path, server.requests]).toEqual(['ENOENT', destination, []]);
  expect(error.message).toContain(`the folder '${dirname(destination)}' does not exist`);
  expect(error.message).not.toContain('mkdir');
});

test.each([
  ['EISDIR, as on Windows', { code: 'EISDIR', errno: -4068 }, true],
  ['errno 102, as on macOS', { code: 'Unknown system error -102', errno: -102 }, true],
  ['Linux’s own errno 102', { code: 'ENETRESET', errno: -102 }, false],
])('a sync that fails with %s leaves bytes to resume: %j, %s', async (_, facts, resumes) => {
  await replace('datasync', () => Promise.reject(Object.assign(systemError('', 'fdatasync'), facts)));
  const server = await serveFile(BYTES, (index) => index === 0 && { breakAfter: SAVED });
  const options = { destination: join(folder(), 'file'), resume: true, retries: 0 };
  await failure(download(server.url, options));
  expectBytes(readFileSync((await download(server.url, options)).path), BYTES);
  expect(server.ranges().at(-1) !== undefined).toBe(resumes);
});
