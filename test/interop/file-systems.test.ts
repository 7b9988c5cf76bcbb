// Real processes on file systems that refuse: strace fails their system calls, and mounts are made in a namespace.
import { existsSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MiB, expectBytes, fileOf, folder, noise, sha256 } from '../support/data.js';
import { run } from '../support/processes.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const BYTES = noise(6 * MiB);
const REST = `bytes=${MiB - 4096}-${BYTES.length - 1}`;

/** Runs `body` in a program that `wrapper` starts. There, `attempt()` downloads, and gives the path or the error. */
async function runUnder([command, ...args], url, options, body = 'return attempt();') {
  const source = `import { download } from 'chunked-io';
    import { execFileSync } from 'node:child_process';
    const attempt = () => download('${url}/file', ${JSON.stringify({ retries: 0, ...options })}).then(
      ({ path, checksum }) => ({ path, checksum }),
      ({ code, message }) => ({ code, message }),
    );
    console.log(JSON.stringify(await (async () => { ${body} })()));`;
  // Calls that go through io_uring can't be failed by strace.
  const env = { ...process.env, UV_USE_IO_URING: '0' };
  const { stdout } = await run(command, [...args, process.execPath, '--input-type=module', '-e', source], {
    env,
  });
  return JSON.parse(stdout);
}

/** Downloads while the system calls that match `calls` fail with `code`, and checks that one did. */
async function refusing(calls, code, url, options) {
  const log = fileOf('');
  const strace = ['strace', '-f', '-o', log, '-e', `trace=/${calls}`, '-e', `inject=/${calls}:error=${code}`];
  const result = await runUnder(strace, url, options);
  expect(readFileSync(log, 'utf8')).toContain('(INJECTED)');
  return result;
}

/** Long enough for the state to be saved once while the download runs. */
const slowServer = () =>
  serve((request, response) => {
    sendFile(request, response, BYTES, { stallAfter: MiB });
    setTimeout(() => response.end(BYTES.subarray(MiB)), 1500);
  });

const SYNC = '^f(data)?sync$';
const MOVES = '^(rename|link)(at2?)?$';

describe.each(['destination', 'directory'])('to a %s', (kind) => {
  const placeIn = (directory) =>
    kind === 'directory' ? { directory } : { destination: join(directory, 'file') };

  test.each([
    [SYNC, 'EINVAL'],
    [SYNC, 'EOPNOTSUPP'],
    ['^utime', 'EPERM'],
    ['^utime', 'EACCES'],
    [MOVES, 'ENOSYS'],
  ])('a cut download resumes where %s gives %s', async (calls, code) => {
    const [directory, server] = [folder(), await serveFile(BYTES, (index) => !index && { breakAfter: MiB })];
    const options = { ...placeIn(directory), resume: true };
    expect((await refusing(calls, code, server.url, options)).code).toBe('ERR_CONNECTION');
    // A call that ends within a second syncs nothing.
    const { path } = await (calls === SYNC
      ? runUnder(['env'], server.url, options)
      : refusing(calls, code, server.url, { ...options, connections: 3 }));
    expectBytes(readFileSync(path), BYTES);
    expect([server.ranges()[1].split('-')[0], readdirSync(directory)]).toEqual([
      REST.split('-')[0],
      ['file'],
    ]);
  });

  test.each([
    ['EINVAL', undefined, ['file']],
    ['EIO', 'EIO', []],
    ['ENOSPC', 'ENOSPC', []],
  ])('a sync that gives %s in mid-download', async (injected, code, left) => {
    const [directory, { url }] = [folder(), await slowServer()];
    const result = await refusing(SYNC, injected, url, { ...placeIn(directory), resume: true });
    expect([result.code, readdirSync(directory)]).toEqual([code, left]);
    if (code) expect(result.message).toContain(directory);
    else expectBytes(readFileSync(result.path), BYTES);
  });

  test.each([1, 4])('a tmpfs that fills under %i connections keeps what it holds', async (connections) => {
    const [directory, server] = [folder(), await serveFile(BYTES)];
    const options = { ...placeIn(directory), resume: true, connections, checksum: { algorithm: 'sha256' } };
    const [full, saved, finished] = await runUnder(
      ['unshare', '-rm'],
      server.url,
      options,
      `const mount = (options) => execFileSync('mount', ['-t', 'tmpfs', '-o', options, 'none', '${directory}']);
       mount('size=3m');
       const full = await attempt();
       const state = execFileSync('find', ['${directory}', '-name', '*.json', '-exec', 'cat', '{}', ';']);
       execFileSync('mount', ['--options-mode', 'ignore', '-o', 'remount,size=8m', '${directory}']);
       return [full, JSON.parse(state).ranges.reduce((sum, [from, to]) => sum + to - from + 1, 0), await attempt()];`,
    );
    expect(full).toEqual({ code: 'ENOSPC', message: expect.stringMatching(/\.part'$/) });
    expect([saved > MiB, finished.checksum]).toEqual([true, sha256(BYTES)]);
  });
});

test('on a mount with no renames, an old file stays until it is removed, and nothing is fetched twice', async () => {
  const [destination, server] = [fileOf('old', 'file'), await serveFile(BYTES)];
  const call = () => refusing(MOVES, 'ENOSYS', server.url, { destination, resume: true });
  expect(await call()).toEqual({ code: 'ENOSYS', message: expect.stringContaining('remove it first') });
  expect(readFileSync(destination, 'utf8')).toBe('old');
  rmSync(destination);
  expectBytes(readFileSync((await call()).path), BYTES);
  expect(server.ranges()[1]).toMatch(/^bytes=628\d{4}-/);
  expect(readdirSync(dirname(destination))).toEqual(['file']);
});

test('a bind-mounted file is not written over', async () => {
  const [mounted, destination, { url }] = [fileOf('old'), fileOf(''), await serveFile(BYTES)];
  const result = await runUnder(
    ['unshare', '-rm'],
    url,
    { destination, resume: true },
    `execFileSync('mount', ['--bind', '${mounted}', '${destination}']); return attempt();`,
  );
  expect(result).toEqual({ code: 'EBUSY', message: expect.stringContaining('bind-mounted') });
  expect([readFileSync(mounted, 'utf8'), existsSync(`${destination}.part.json`)]).toEqual(['old', true]);
  expectBytes(readFileSync(`${destination}.part`), BYTES);
});

test('a download in another PID namespace leaves the staging file of a live process alone', async () => {
  const [directory, stalled] = [folder(), await serveFile(BYTES, (index) => !index && { stallAfter: MiB })];
  const outside = runUnder(['env'], stalled.url, { destination: join(directory, 'outside'), retries: 1 });
  await expect.poll(() => stalled.requests.length, { timeout: 30_000 }).toBe(1);
  await runUnder(['unshare', '-rpf', '--mount-proc'], (await slowServer()).url, { directory });
  for (const socket of stalled.sockets) socket.destroy();
  expectBytes(readFileSync((await outside).path), BYTES);
});
