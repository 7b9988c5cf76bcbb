import { open as openFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import zlib from 'node:zlib';
import { ChunkedIO, ClosedError, DecodeError, TooLargeError, open } from 'chunked-io';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  MiB,
  collect,
  expectBytes,
  failing,
  failure,
  fileOf,
  folder,
  noise,
  openFiles,
  refilling,
  rowsOf,
  split,
  stalling,
  text,
  using,
} from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

const { gzipSync } = zlib;
const inflated = (chunks, options) => using(new ChunkedIO(chunks).decompressed(options));
const plain = Buffer.from(rowsOf(60_000).join('\n'));

/** All the bytes that come before the end or the error. */
async function drain(io) {
  const chunks = [];
  const error = await (async () => {
    for await (const chunk of io) chunks.push(chunk);
  })().catch((error) => error);
  return { bytes: Buffer.concat(chunks), error };
}

test('any text, in any members and chunks, reads as the plain text does, and rejects if cut inside a member', async () => {
  const piece = fc.tuple(
    fc.string({ unit: fc.constantFrom('a', 'é', '日', '😀', '\n', '\r', ' ') }),
    fc.constantFrom(1, 1, 1, 9000),
    fc.constantFrom(0, 6),
  );
  const sizes = fc.array(fc.oneof(fc.nat(20), fc.nat(70_000)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(
    fc.array(piece, { minLength: 1, maxLength: 5 }),
    sizes,
    fc.nat(),
    async (pieces, sizes, cut) => {
      const texts = pieces.map(([text, times]) => text.repeat(times));
      const members = texts.map((text, index) => gzipSync(text, { level: pieces[index][2] }));
      const whole = Buffer.concat(members);
      const chunksOf = (bytes) =>
        refilling(split(bytes, whole.length > 2000 ? sizes.map((size) => size + 999) : sizes));
      const lines = (io) => collect(io.lines({ chomp: false })).then((all) => all.join('|'));
      expect((await lines(inflated(chunksOf(whole)))) === (await lines(using(new ChunkedIO(texts))))).toBe(
        true,
      );

      const kept = cut % members.length;
      const end = Buffer.concat(members.slice(0, kept)).length + 1 + (cut % (members[kept].length - 1));
      const { bytes, error } = await drain(inflated(chunksOf(whole.subarray(0, end))));
      expect(error).toMatchObject({
        name: 'DecodeError',
        message: expect.stringMatching(/gzip.*cut short/),
        offset: bytes.length,
      });
      expect(bytes.length).toBeGreaterThanOrEqual(Buffer.byteLength(texts.slice(0, kept).join('')));
      expectBytes(bytes, Buffer.from(texts.join('')).subarray(0, bytes.length));
    },
  );
  await fc.assert(property, { numRuns: 120, endOnFailure: true });
});

describe.each([
  ['small', Buffer.from('a\nb\n')],
  ['large', plain],
])('a %s gzip file', (_, content) => {
  const good = gzipSync(content);
  const flipped = (at) => good.map((byte, index) => (index === good.length + at ? byte ^ 1 : byte));

  test.each([
    ['a wrong CRC', flipped(-8)],
    ['a wrong length', flipped(-1)],
    ['other data after it', Buffer.concat([good, Buffer.from('oops')])],
    ['a member whose first byte is zeroed', Buffer.concat([good, Buffer.from([0]), good.subarray(1)])],
    ['a corrupt member', Buffer.concat([good, good.subarray(0, 10), Buffer.alloc(99, 0xff)])],
  ])('with %s gives all its good bytes, and then a DecodeError', async (_, file) => {
    const { bytes, error } = await drain(inflated(file));
    expectBytes(bytes, content);
    expect([error.constructor, error.encoding]).toEqual([DecodeError, 'gzip']);
  });

  test('may have every optional header field, and be padded with zeros', async () => {
    const header = Buffer.from('\x1f\x8b\x08\x1e\0\0\0\0\0\x03\x02\0\0xname\0comment\0', 'latin1');
    const crc = Buffer.alloc(4);
    crc.writeUInt32LE(zlib.crc32(header));
    const member = Buffer.concat([header, crc.subarray(0, 2), good.subarray(10)]);
    expectBytes(zlib.gunzipSync(member), content);
    expectBytes(
      await inflated(split(Buffer.concat([member, Buffer.alloc(600)]), [1, 1, 3, 9, 5000])).read(),
      content,
    );
  });
});

test.each([
  ['br', (bytes) => zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } })],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['gzip', gzipSync],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
])('%s is undone when insisted on, and less or more of it is refused by name', async (format, compress) => {
  const file = compress(plain);
  expectBytes(await inflated(split(file, [9999]), { format }).read(), plain);
  for (const bad of [file.subarray(0, -1), file.subarray(0, 5000), Buffer.concat([file, plain]), ''])
    await expect(inflated(bad, { format }).read()).rejects.toMatchObject({
      name: 'DecodeError',
      message: expect.stringContaining(format),
    });
});

test('zstd is known by its first bytes, in any number of frames, or refused where Node has none', async () => {
  const frame = Buffer.from('28b52ffd2002110000610a', 'hex');
  for (const sizes of [[1], [99]]) {
    const reading = text(inflated(split(Buffer.concat([frame, frame]), sizes)).read());
    if (zlib.zstdCompressSync) expect(await reading).toBe('a\na\n');
    else
      await expect(reading).rejects.toMatchObject({
        name: 'DecodeError',
        message: expect.stringMatching(/no zstd/),
      });
  }
});

test.each(['', '(', 'PK\x03\x04', 'plain text'])('%j passes through', async (content) => {
  expect(await text(inflated([...content]).read())).toBe(content);
});

test('nothing is pulled before the first read, and no read waits for more than it needs', async () => {
  const pulled = vi.fn();
  const io = inflated(
    (async function* () {
      pulled();
      yield* stalling(gzipSync('a\nb', { finishFlush: zlib.constants.Z_SYNC_FLUSH }));
    })(),
  );
  await new Promise(setImmediate);
  expect(pulled).not.toHaveBeenCalled();
  expect([await io.gets(), await inflated(stalling('a\n')).gets()]).toEqual(['a\n', 'a\n']);
});

test('a decompressed reader starts where its parent stands, inherits from it, and owns it', async () => {
  const source = stalling('head', gzipSync(Buffer.from('é\n', 'latin1')), gzipSync(noise(2 * MiB)));
  const parent = new ChunkedIO(source, { encoding: 'latin1', data: 7, memoryLimit: 99 });
  await parent.read(4);
  const io = parent.decompressed({ rewindable: false });
  expect([await io.gets(), io.data, io.rewindable, parent.rewindable]).toEqual(['é\n', 7, false, false]);
  await io.read(2 * MiB);
  expect(openFiles()).toEqual([]);
  const pending = failure(io.read());
  await io.close();
  expect([parent.closed, (await pending).constructor]).toEqual([true, ClosedError]);
  expect(() => using(new ChunkedIO('')).decompressed({ format: 'zip' })).toThrow(/format must be/);
});

test('a decompressed reader can be rewound if its parent could, and a parent’s own error comes through', async () => {
  const boom = new Error('boom');
  const io = inflated(failing(boom, gzipSync('ab')));
  expect(await failure(io.read())).toBe(boom);
  await io.read(2);
  await io.rewind();
  expect(await text(io.read(2))).toBe('ab');
});

test('a small file that inflates hugely stops at maxSize, having pulled little of it', async () => {
  const member = gzipSync(Buffer.alloc(16 * MiB));
  let pulled = 0;
  const endless = (function* () {
    for (;;) yield (pulled++, member);
  })();
  const { bytes, error } = await drain(using(new ChunkedIO(endless, { maxSize: MiB }).decompressed()));
  expect([error.constructor, bytes.length, pulled]).toEqual([TooLargeError, MiB, 1]);
});

test('a server’s charset applies to what passes through, and not to what is packed', async () => {
  const gets = async (body) =>
    using(
      (
        await open((await serveFile(body, { headers: { 'content-type': 'text/csv; charset=latin1' } })).url)
      ).decompressed(),
    ).gets();
  expect([await gets(Buffer.from('é', 'latin1')), await gets(gzipSync('é'))]).toEqual(['é', 'é']);
});

test.each([
  ['gzip', gzipSync('a'), /decompressed\(\)/],
  ['zstd', '28b52ffd00', /decompressed\(\)/],
  ['zip', '504b0304ff', /zip library/],
  ['bzip2', '425a6839ff', /unpack/],
  ['xz', 'fd377a585a00', /unpack/],
])('a text read of %s says so', async (format, start, advice) => {
  const { message } = await failure(using(new ChunkedIO(split(Buffer.from(start, 'hex'), [1]))).gets());
  expect([message.includes(`like ${format},`), advice.test(message), message.includes('encoding')]).toEqual([
    true,
    true,
    false,
  ]);
});

describe('fromFile', () => {
  test('reads a path, file: URL, FileHandle or Blob in place', async () => {
    const path = fileOf(gzipSync('a\nb'));
    const handle = await openFile(path);
    onTestFinished(() => handle.close());
    for (const file of [path, pathToFileURL(path), handle, handle, new Blob([gzipSync('a\nb')])]) {
      const io = using(await ChunkedIO.fromFile(file, { data: 1 }));
      expect([io.size, io.data, await collect(using(io.decompressed()).lines())]).toEqual([
        23,
        1,
        ['a', 'b'],
      ]);
    }
  });

  test('never fetches, and names what it can’t read', async () => {
    const server = await serveFile('a');
    for (const url of [server.url, new URL(server.url)])
      await expect(ChunkedIO.fromFile(url)).rejects.toThrow(/open\(\) reads a remote/);
    await expect(ChunkedIO.fromFile(`${folder()}/none`)).rejects.toMatchObject({ code: 'ENOENT' });
    await expect(ChunkedIO.fromFile(fileOf('abc'), { maxSize: 2 })).rejects.toThrow(TooLargeError);
    await expect(ChunkedIO.fromFile(Buffer.from(fileOf('abc')))).rejects.toThrow(/file must be a path/);
    expect(server.requests).toEqual([]);
  });

  test.runIf(process.platform === 'linux')('tells an empty file from one that hides its size', async () => {
    expect(await using(await ChunkedIO.fromFile(fileOf(''))).eof()).toBe(true);
    await expect(ChunkedIO.fromFile('/proc/self/status')).rejects.toThrow(/reports a size of 0/);
  });

  test('is what the constructor points to', async () => {
    const handle = await openFile(fileOf(''));
    await handle.close();
    for (const file of [handle, new Blob([])])
      expect(() => new ChunkedIO(file)).toThrow(/ChunkedIO.fromFile/);
    expect(() => new ChunkedIO(new Response('a'))).toThrow(/response.body/);
  });
});

test.each([
  ['deflate', zlib.deflateSync],
  ...(zlib.zstdCompressSync
    ? [
        [
          'zstd',
          (bytes) => zlib.zstdCompressSync(bytes, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } }),
        ],
      ]
    : []),
])(
  '%s is refused wherever it is cut, and a bad checksum comes after all the bytes',
  async (format, compress) => {
    for (const content of [plain.subarray(0, 9), plain.subarray(0, 400)]) {
      const file = compress(content);
      for (let end = 1; end < file.length; end++)
        await expect(inflated(file.subarray(0, end), { format }).read()).rejects.toThrow(DecodeError);
      file[file.length - 1] ^= 1;
      expect(await drain(inflated(file, { format }))).toMatchObject({
        bytes: content,
        error: expect.any(DecodeError),
      });
    }
  },
);
