// A reader's checksum: a wrong file is never passed on whole.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { ChecksumError, ChunkedIO, NotRewindableError, createClient, open, uploadParts } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import {
  MiB,
  expectBytes,
  failure,
  fileOf,
  noise,
  refilling,
  sha256,
  split,
  using,
} from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { serve, serveFile, serveStore } from '../support/servers.js';

const bytes = noise(2 * MiB + 5);
const checksum = `sha256:${sha256(bytes)}`;
const flipped = Buffer.from(bytes);
flipped[99] ^= 1;

const remote = (faults, more) => async (content, options) =>
  open((await serveFile(content, faults)).url, { ...more, ...options });
const SIZED = {
  'new ChunkedIO()': (content, options) =>
    new ChunkedIO(refilling(split(content, [70_000])), { size: content.length, ...options }),
  'fromFile()': (content, options) => ChunkedIO.fromFile(fileOf(content), options),
  'fromRanges()': (content, options) =>
    ChunkedIO.fromRanges(
      { size: content.length, range: (from, to) => content.subarray(from, to + 1) },
      options,
    ),
  'open()': remote(),
  'open() with a probe of the end and connections': remote({}, { probe: -99, connections: 3 }),
  'open() with no validator': remote({ etag: null }),
};
const UNSIZED = {
  'a generator': (content, options) => new ChunkedIO(refilling(split(content, [70_000])), options),
  'a chunked reply': remote({ chunked: true, ranges: false }),
};

describe.each(Object.entries({ ...SIZED, ...UNSIZED }))('%s', (name, make) => {
  test('gives the right file by any method', async () => {
    const io = using(await make(bytes, { checksum }));
    expectBytes(await io.readAt(bytes.length - 9, 99), bytes.subarray(-9));
    expectBytes(await io.read(), bytes);
    expectBytes(readFileSync(await io.toFile()), bytes);
  });

  test('gives a ChecksumError in place of a wrong file’s end, however that is reached', async () => {
    const ways = [
      (io) => io.read(),
      (io) => io.readAt(bytes.length - 1, 9),
      (io) => io.toFile(),
      (io) => io.seek(9 * MiB).then(() => io.eof()),
    ];
    for (const way of ways) {
      const io = using(await make(flipped, { checksum }));
      const error = await failure(way(io));
      expect(error).toBeInstanceOf(ChecksumError);
      expect([error.expected, error.actual]).toEqual([sha256(bytes), sha256(flipped)]);
      await expect(io.read()).rejects.toBe(error);
    }
  });

  test('checks an empty file too', async () => {
    const empty = Buffer.alloc(0);
    await expect(using(await make(empty, { checksum })).read()).rejects.toThrow(ChecksumError);
    expectBytes(await using(await make(empty, { checksum: `sha256:${sha256(empty)}` })).read(), empty);
    const store = await serveStore();
    for (const api of [{ uploadParts }, using(createClient({ maxConnections: 2 }))]) {
      const source = using(await make(empty, { checksum }));
      await expect(api.uploadParts(source, store.sign)).rejects.toThrow(ChecksumError);
    }
  });

  test.runIf(name in SIZED)('never completes a reply or an upload with a wrong file', async () => {
    const io = await make(flipped, { checksum });
    const { url } = await serve((_, response) =>
      pipeline(io.toReadable(), response.setHeader('content-length', io.size)),
    );
    await expect(fetch(url).then((reply) => reply.arrayBuffer())).rejects.toThrow();
    for (const rewindable of name.includes('probe') ? [true] : [true, false]) {
      const store = await serveStore();
      const source = using(await make(flipped, { checksum, rewindable }));
      await expect(uploadParts(source, store.sign, { partSize: MiB })).rejects.toThrow(ChecksumError);
      expect(store.joined().length).toBeLessThan(bytes.length);
    }
  });
});

test('a seek reads through, connections still read ahead, and the end event has the error', async () => {
  const server = await serveFile(flipped);
  const onEvent = vi.fn();
  const io = await open(server.url, { checksum, onEvent });
  await expect(io.readAt(2 * MiB, 9)).rejects.toThrow(ChecksumError);
  await io.close();
  expect([server.requests.length, onEvent.mock.lastCall[0].error]).toEqual([1, 'ERR_CHECKSUM']);
  const slow = await serveFile(bytes, (index) => index === 0 && { stallAfter: MiB });
  expectBytes(await using(await open(slow.url, { checksum, connections: 4 })).read(), bytes);
  expect(slow.requests.length).toBeGreaterThan(3);
});

test('under maxCacheSize a reader with a checksum keeps the latest bytes, and a file’s onClose still waits for close()', async () => {
  const onClose = vi.fn();
  const io = using(await ChunkedIO.fromFile(fileOf(bytes), { checksum, maxCacheSize: 99, onClose }));
  await io.read();
  await expect(io.rewind()).rejects.toThrow(NotRewindableError);
  expect(onClose).not.toHaveBeenCalled();
});

test('decompressed() does not inherit the checksum, and passes on the ChecksumError', async () => {
  const packed = gzipSync('text');
  const sri = `SHA512-${createHash('sha512').update(packed).digest('base64')}`;
  expect(String(await using(new ChunkedIO(packed, { checksum: sri }).decompressed()).read())).toBe('text');
  await expect(using(new ChunkedIO(packed, { checksum }).decompressed()).read()).rejects.toThrow(
    ChecksumError,
  );
});

test.each(['sha256:abc', 'nohash:00', sha256(bytes), { algorithm: 'md5', expected: sha256(bytes) }, 7])(
  '%o is an error before any request, and leaves a source untouched',
  async (checksum) => {
    const server = await serveFile('a');
    await expect(open(server.url, { checksum })).rejects.toThrow(/checksum/);
    const source = Readable.from(['a']);
    expect(() => new ChunkedIO(source, { checksum })).toThrow(/checksum/);
    expect([server.requests, source.eventNames()]).toEqual([[], Readable.from([]).eventNames()]);
  },
);

test.each([
  ["new lib.ChunkedIO('a', { checksum: 'md5' })", 'needs the expected digest'],
  ["new lib.ChunkedIO('a', { checksum: { algorithm: 'sha256' } })", 'needs the expected digest'],
  [`await lib.part(Buffer.from('a'), 0, 0, { checksum: '${checksum}' })`, 'only new ChunkedIO()'],
  [`new lib.ChunkedIO('a', { integrity: 'sha256-x' })`, 'write checksum'],
])('%s ignores it, with a warning', async (reader, warning) => {
  const { stdout, stderr } = await runProgram(`console.log(String(await (${reader}).read()));`);
  expect([stdout, stderr]).toEqual(['a\n', expect.stringContaining(warning)]);
});

test.each([null, false])('a checksum of %s is none', async (checksum) => {
  expect(String(await using(new ChunkedIO('a', { checksum })).read())).toBe('a');
});
