import { appendFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { open as openFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import {
  ChunkedIO,
  ClosedError,
  NotRewindableError,
  OutOfRangeError,
  SourceChangedError,
  TooLargeError,
  open,
  part,
} from 'chunked-io';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  MiB,
  eventually,
  expectBytes,
  fileOf,
  folder,
  noise,
  openFiles,
  split,
  stalling,
  text,
  using,
} from '../support/data.js';
import { sendEndless, serve, serveFile } from '../support/servers.js';

async function handleOf(path, flags) {
  const handle = await openFile(path, flags);
  onTestFinished(() => handle.close());
  return handle;
}
const served = (faults) => async (bytes) => (await serveFile(bytes, faults)).url;

const SOURCES = {
  'a path': fileOf,
  'a file: URL': (bytes) => pathToFileURL(fileOf(bytes, 'a b#.bin')),
  'a FileHandle': (bytes) => handleOf(fileOf(bytes)),
  'a Blob': (bytes) => new Blob([bytes]),
  'a Uint8Array': (bytes) => new Uint8Array(bytes),
  'a reader of unknown size': (bytes) => using(new ChunkedIO(split(bytes, [3, 70_000]))),
  'a remote reader': async (bytes) => using(await open(await served()(bytes))),
  'a URL object': async (bytes) => new URL(await served()(bytes)),
  'a server that ignores ranges': served({ ranges: false }),
  'a server with no ranges and no length': served({ ranges: false, chunked: true }),
  'a server with no total': served({ total: '*' }),
  'a server that starts early': served({ early: 1 }),
  'a server with short ranges and no validator': served({ most: 2, etag: null }),
  'a server that ranges its gzip': (bytes) =>
    served({ headers: { 'content-encoding': 'gzip' } })(gzipSync(bytes)),
};

describe.each(Object.keys(SOURCES))('a part of %s', (name) => {
  test.each([
    [2, 4, 'cde'],
    [0, 0, 'a'],
    [2, undefined, 'cdef'],
    [2, 99, 'cdef'],
    [-2, undefined, 'ef'],
    [-99, undefined, 'abcdef'],
    [-4, 3, 'cd'],
    [6, undefined, ''],
  ])('from %i to %s is %j', async (from, to, expected) => {
    const io = using(await part(await SOURCES[name](Buffer.from('abcdef')), from, to));
    expect([io.pos, io.size ?? expected.length, await text(io.read()), io.size]).toEqual([
      0,
      expected.length,
      expected,
      expected.length,
    ]);
    await io.rewind();
    expect(await text(io.read())).toBe(expected);
  });

  test('refuses bad bounds, and maxSize limits the part alone', async () => {
    const source = await SOURCES[name](Buffer.from('abcdef'));
    const read = async (...args) => text(using(await part(source, ...args)).read());
    await expect(read(7)).rejects.toThrow(OutOfRangeError);
    for (const bounds of [[3, 2], [0, -1], [-2, 1], [0.5]])
      await expect(read(...bounds)).rejects.toThrow(RangeError);
    expect(await read(1, 2, { maxSize: 2 })).toBe('bc');
    await expect(read(1, 3, { maxSize: 2 })).rejects.toThrow(TooLargeError);
    await expect(read(-3, undefined, { maxSize: 2 })).rejects.toThrow(TooLargeError);
  });

  test('can be read beside others, and closed without closing the source', async () => {
    const bytes = noise(4 * MiB);
    const source = await SOURCES[name](bytes);
    const first = await part(source, 1);
    await first.read(1);
    await first.close();
    const reads = [[0, 2 * MiB], [MiB + 1, 3 * MiB], [-1.25 * MiB], [-9]].map(async ([from, to]) =>
      expectBytes(await using(await part(source, from, to)).read(), bytes.subarray(from, to && to + 1)),
    );
    await Promise.all(reads);
  });
});

test('a URL is asked for that range alone', async () => {
  const server = await serveFile('abcdef');
  for (const bounds of [[2, 4], [-2], [1]]) await using(await part(server.url, ...bounds)).read();
  expect(server.ranges()).toEqual(['bytes=2-4', 'bytes=-2', 'bytes=1-']);
});

test('a part of an endless body ends, and closes the socket', async () => {
  const server = await serve((_, response) => sendEndless(response));
  expect(await text(using(await part(server.url, MiB, MiB + 1)).read())).toBe('xx');
  await eventually(() => expect(server.sockets.size).toBe(0));
});

test('offsets past 4 GiB are exact', async () => {
  const path = fileOf('');
  const handle = await handleOf(path, 'r+');
  await handle.truncate(5 * 2 ** 30);
  await handle.write('x', 2 ** 32 + 1);
  const whole = await part(path, 0);
  const cached = using(
    ChunkedIO.fromRanges({ size: whole.size, range: (from, to) => part(path, from, to) }, { memoryLimit: 0 }),
  );
  for (const source of [path, handle, whole, cached, cached]) {
    expect(await text((await part(source, 2 ** 32, 2 ** 32 + 2)).read())).toBe('\0x\0');
  }
});

test('a part of a path holds no descriptor between reads, and needs no cache', async () => {
  const io = await part(fileOf(noise(3 * MiB)), 1, undefined, { memoryLimit: 0, tmpDir: '/no/such/folder' });
  await io.read(1);
  expect(openFiles()).toEqual([]);
  await io.read();
  await io.rewind();
  expect([(await io.read()).length, openFiles()]).toEqual([3 * MiB - 1, []]);
});

test.each([
  ['is overwritten', (path) => writeFileSync(path, noise(MiB, 1))],
  ['grows', (path) => appendFileSync(path, 'x')],
  ['is emptied', (path) => writeFileSync(path, '')],
  ['is replaced', (path) => renameSync(fileOf(noise(MiB, 1)), path)],
  ['is removed', rmSync],
])('a file that %s under a part is a SourceChangedError', async (_, change) => {
  const path = fileOf(noise(MiB));
  const io = await part(path, 0);
  await io.read(1);
  change(path);
  await expect(io.read()).rejects.toThrow(SourceChangedError);
});

test('a part of a live reader waits for no more than it covers, and leaves its position', async () => {
  const parent = new ChunkedIO(stalling('abc'));
  const io = await part(parent, 1, 2);
  expect([await text(io.read()), parent.pos]).toEqual(['bc', 0]);
  await parent.close();
  await expect(part(parent, 0)).rejects.toThrow(ClosedError);
});

test('a part of a reader keeps its chosen encoding, and pulls no further than maxSize', async () => {
  const parent = using(new ChunkedIO(stalling('x\ufeffé'), { encoding: 'latin1' }));
  expect(await (await part(parent, 1, 5)).gets()).toBe('Ã©');
  await expect(part(parent, 0, undefined, { maxSize: 3 })).rejects.toThrow(TooLargeError);
});

test('overlapping reads of a file share one descriptor', async () => {
  const bytes = noise(MiB);
  const io = await part(fileOf(bytes), 0);
  let most = 0;
  const read = (index) =>
    io.readAt(index * 2048, 2048).finally(() => (most = Math.max(most, index % 50 ? 0 : openFiles().length)));
  expectBytes(
    Buffer.concat(await Promise.all(Array.from({ length: 512 }, (_, index) => read(index)))),
    bytes,
  );
  expect([most <= 1, openFiles()]).toEqual([true, []]);
});

test('a source that can’t be ranged is named', async () => {
  await expect(part(new ChunkedIO('a', { rewindable: false, size: 1 }), 0)).rejects.toThrow(
    NotRewindableError,
  );
  await expect(part(['a'], 0)).rejects.toThrow(/source must be/);
  await expect(part('ftp://127.0.0.1/a', 0)).rejects.toMatchObject({ name: 'InvalidUrlError' });
  await expect(part(`${folder()}/none`, 0)).rejects.toMatchObject({ code: 'ENOENT' });
  await expect(part(folder(), 0)).rejects.toMatchObject({ code: 'EISDIR' });
  await expect(part('/dev/null', 0)).rejects.toThrow(/regular file/);
});
