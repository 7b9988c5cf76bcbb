import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { open as openFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { download } from 'chunked-io';
import { expect, onTestFinished, test, vi } from 'vitest';
import {
  KiB,
  MiB,
  eventually,
  expectBytes,
  failure,
  fileOf,
  folder,
  noise,
  sha256,
  useRealClock,
} from '../../support/data.js';
import { root, startProgram } from '../../support/processes.js';
import { sendFile, serve, serveFile } from '../../support/servers.js';

const bytes = noise(3 * MiB);
const beside = (destination) => readdirSync(dirname(destination)).sort();
const stateOf = (destination) => JSON.parse(readFileSync(`${destination}.part.json`, 'utf8'));

/** Leaves the first MiB saved. The server then behaves as `later` says. */
async function halfSaved({ later = {}, resume = true, name = 'file' } = {}) {
  const server = await serveFile(bytes, (index) => (index === 0 ? { breakAfter: MiB } : later));
  const options = { destination: join(folder(), name), resume, retries: 0 };
  await failure(download(`${server.url}/?id=SECRET`, options));
  async function finish(query = '?id=SECRET', expected = bytes) {
    const file = await download(`${server.url}/${query}`, { ...options, checksum: { algorithm: 'md5' } });
    expectBytes(readFileSync(file.path), expected);
    expect(beside(file.path)).toEqual([name]);
    return server.ranges().slice(1);
  }
  return { server, options, destination: options.destination, finish };
}

const REST = `bytes=${MiB - 4 * KiB}-${3 * MiB - 1}`;

test('a failure keeps two files with no secret in them, and a later call fetches only the rest', async () => {
  const { destination, finish } = await halfSaved();
  expect(beside(destination)).toEqual(['file.part', 'file.part.json']);
  expect(stateOf(destination)).toMatchObject({ version: 1, size: 3 * MiB, ranges: [[0, MiB - 1]] });
  expect(JSON.stringify(stateOf(destination))).not.toMatch(/SECRET|127\.0/);
  expect(await finish()).toEqual([REST]);
});

test('a version 1 state file is resumed', async () => {
  const destination = join(folder(), 'letters.txt');
  cpSync(join(root, 'test/fixtures/resume-v1'), dirname(destination), { recursive: true });
  const server = await serveFile('abcdefghijklmnopqrstuvwxyz', { etag: '"letters"' });
  await download(server.url, { destination, resume: { key: 'letters' } });
  expect([readFileSync(destination, 'utf8'), server.ranges()]).toEqual([
    'abcdefghijklmnopqrstuvwxyz',
    ['bytes=0-25'],
  ]);
});

test('another URL starts afresh, unless a key stands in for both', async () => {
  const other = noise(bytes.length, 2);
  expect(await (await halfSaved({ later: { content: other } })).finish('?id=2', other)).toEqual([undefined]);
  expect(await (await halfSaved({ resume: { key: 'k' } })).finish('?id=2')).toEqual([REST]);
});

test.each([
  ['another ETag', { etag: '"2"' }, bytes.length],
  ['another size', {}, bytes.length + 1],
  ['a size below what is saved', {}, 9],
  ['no validator', { etag: null }, bytes.length],
  ['another ETag and no ranges', { etag: '"2"', ranges: false }, bytes.length],
])('a file with %s starts afresh', async (_, faults, length) => {
  const content = noise(length, 2);
  expect(await (await halfSaved({ later: { content, ...faults } })).finish(undefined, content)).toContain(
    REST,
  );
});

test('a server that has stopped serving ranges is read through, and a long name is no obstacle', async () => {
  expect(await (await halfSaved({ later: { ranges: false }, name: 'é'.repeat(127) })).finish()).toEqual([
    REST,
  ]);
});

test.each(['redirect', 'user'])(
  'another %s behind the same URL starts afresh, whatever its ETag',
  async (what) => {
    let version = 'a';
    const server = await serveFile('', (_, { url }) =>
      url === '/' && what === 'redirect'
        ? { status: 302, headers: { location: `/${version}` } }
        : { content: version.repeat(8), breakAfter: version === 'a' ? 4 : 9 },
    );
    const options = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    const url = () => server.url.replace('//', what === 'user' ? `//${version}:x@` : '//');
    await failure(download(url(), options));
    version = 'b';
    expect(readFileSync((await download(url(), options)).path, 'utf8')).toBe('bbbbbbbb');
  },
);

test('a server that now refuses ranges does not leave the download stuck', async () => {
  const server = await serveFile(bytes, (index, { headers }) =>
    index === 0 ? { breakAfter: MiB } : headers.range && { status: 400 },
  );
  const options = { destination: join(folder(), 'file'), resume: true, retries: 0 };
  await failure(download(server.url, options));
  expectBytes(readFileSync((await download(server.url, options)).path), bytes);
});

test('a state that is tied to a URL keeps the hashes of format 1', async () => {
  const { server, destination } = await halfSaved();
  expect(stateOf(destination)).toMatchObject({
    source: sha256(`["url","${server.url}/?id=SECRET",""]`),
    validator: sha256(JSON.stringify(['etag', '"1"', '', '/'])),
  });
});

const editState = (edit) => (path) =>
  writeFileSync(`${path}.part.json`, edit(readFileSync(`${path}.part.json`, 'utf8')));

test.each([
  ['a cut-off state', editState((text) => text.slice(0, 50))],
  ['a changed digit', editState((text) => text.replace(`${MiB - 1}`, `${MiB - 2}`))],
  ['a later format', editState((text) => text.replace('"version":1', '"version":2'))],
  ['no state', (path) => rmSync(`${path}.part.json`)],
  ['no part', (path) => rmSync(`${path}.part`)],
  ['a short part', (path) => truncateSync(`${path}.part`, 5)],
  [
    'a link for a part',
    (path) => (rmSync(`${path}.part`), symlinkSync(fileOf(Buffer.alloc(MiB)), `${path}.part`)),
  ],
])('%s means a fresh start', async (_, damage) => {
  const { destination, finish } = await halfSaved();
  damage(destination);
  expect(await finish()).toEqual([undefined]);
});

test('a call that gets no reply keeps what was saved, and one that can’t be resumed keeps nothing', async () => {
  const { server, options, destination } = await halfSaved({ later: { status: 503 } });
  await failure(download(`${server.url}/?id=SECRET`, options));
  expect(stateOf(destination).ranges).toEqual([[0, MiB - 1]]);
  await failure(download((await serveFile(bytes, { etag: null, breakAfter: MiB })).url, options));
  expect(beside(destination)).toEqual([]);
});

test('the state claims no byte that a sync has not covered', async () => {
  const handle = await openFile(fileOf(''));
  await handle.close();
  const sync = vi.spyOn(Object.getPrototypeOf(handle), 'datasync').mockRejectedValue(new Error('EIO'));
  onTestFinished(() => sync.mockRestore());
  expect(beside((await halfSaved()).destination)).toEqual([]);
});

test('a second call for the same destination stages on its own', async () => {
  const [destination, other] = [join(folder(), 'file'), noise(bytes.length, 2)];
  const controller = new AbortController();
  const slow = await serveFile(bytes, { stallAfter: MiB });
  const first = failure(download(slow.url, { destination, resume: { key: 'k' }, signal: controller.signal }));
  await eventually(() => expect(stateOf(destination).ranges).toEqual([[0, MiB - 1]]));
  await download((await serveFile(other)).url, { destination, resume: { key: 'k' } });
  controller.abort();
  await first;
  expectBytes(readFileSync(destination), other);
  expectBytes(readFileSync(`${destination}.part`), bytes.subarray(0, MiB));
});

test('many calls at once for one destination leave one whole file', async () => {
  const destination = join(folder(), 'file');
  const contents = [1, 2, 3, 4, 5, 6].map((seed) => noise(MiB, seed));
  const servers = await Promise.all(
    contents.map((content, index) => serveFile(content, { etag: `"${index}"` })),
  );
  await Promise.all(
    servers.map(({ url }) => download(url, { destination, resume: { key: 'k' }, connections: 2 })),
  );
  expect([
    contents.some((content) => content.equals(readFileSync(destination))),
    beside(destination),
  ]).toEqual([true, ['file']]);
});

test('the claim of another machine lapses once it is no longer renewed', async () => {
  const { destination, finish } = await halfSaved();
  mkdirSync(`${destination}.part.lock`);
  const marker = `${destination}.part.lock/elsewhere_1_1_1`;
  writeFileSync(marker, '');
  utimesSync(marker, new Date(0), new Date(0));
  expect(await finish()).toEqual([REST]);
});

test('a fresh lock of another machine is taken over once it has shown no sign of life', async () => {
  const { destination, finish } = await halfSaved();
  mkdirSync(`${destination}.part.lock`);
  writeFileSync(`${destination}.part.lock/elsewhere_1_1_1`, '');
  expect(await finish()).toEqual([REST]);
});

test('a live process with our own host name and process id keeps its lock, and both finish', async () => {
  useRealClock();
  const destination = join(folder(), 'file');
  let finishFirst;
  const slow = await serve((request, response) => {
    sendFile(request, response, bytes, { stallAfter: MiB });
    finishFirst = () => response.end(bytes.subarray(MiB));
  });
  const { exited } = startProgram(
    `Object.defineProperty(process, 'pid', { value: ${process.pid} });
     await lib.download('${slow.url}', ${JSON.stringify({ destination, resume: true })});`,
  );
  await eventually(() => expect(existsSync(`${destination}.part`)).toBe(true));
  await download((await serveFile('second')).url, { destination, resume: true });
  expect(beside(destination)).toEqual(expect.arrayContaining(['file.part', 'file.part.lock']));
  finishFirst();
  expect([await exited, beside(destination)]).toEqual([0, ['file']]);
  expectBytes(readFileSync(destination), bytes);
});

test('a call that has lost its lock and its files still finishes', async () => {
  const destination = join(folder(), 'file');
  let taken = false;
  function onProgress() {
    if (taken) return;
    taken = true;
    rmSync(`${destination}.part.lock`, { recursive: true });
    rmSync(`${destination}.part`);
    writeFileSync(`${destination}.part`, 'of the new owner');
  }
  await download((await serveFile(bytes)).url, { destination, resume: true, onProgress });
  expectBytes(readFileSync(destination), bytes);
  expect([beside(destination), readFileSync(`${destination}.part`, 'utf8')]).toEqual([
    ['file', 'file.part'],
    'of the new owner',
  ]);
});

test.each([1, 4])(
  'a download with %i connections that is killed again and again finishes right',
  async (connections) => {
    const content = noise(8 * MiB, 5);
    const destination = join(folder(), 'file');
    let allowance = 0;
    let sent = 0;
    // Each run may fetch about a quarter of the file, and then stalls.
    const server = await serveFile(content, (_, { headers }) => {
      const [from = 0, to = content.length - 1] = headers.range?.match(/\d+/g).map(Number) ?? [];
      const stallAfter = Math.min(
        to - from + 1,
        allowance,
        allowance === Infinity ? Infinity : (2 * MiB) / connections - KiB,
      );
      allowance -= stallAfter;
      sent += stallAfter;
      return { stallAfter };
    });
    const options = { destination, resume: true, connections };
    const savedBytes = () => stateOf(destination).ranges.reduce((sum, [from, to]) => sum + to - from + 1, 0);
    const points = [
      () => expect(existsSync(`${destination}.part`)).toBe(true),
      () => expect(savedBytes()).toBeGreaterThan(1.9 * MiB),
      () => expect(savedBytes()).toBeGreaterThan(3.8 * MiB),
    ];
    for (const point of points) {
      allowance = point === points[0] ? 10 * KiB : 2 * MiB - connections * KiB;
      const { kill } = startProgram(`await lib.download('${server.url}', ${JSON.stringify(options)});`);
      await eventually(point);
      await kill();
    }
    allowance = Infinity;
    await download(server.url, options);
    expectBytes(readFileSync(destination), content);
    expect(sent).toBeLessThan(content.length + MiB);
    expect(beside(destination)).toEqual(['file']);
  },
);
