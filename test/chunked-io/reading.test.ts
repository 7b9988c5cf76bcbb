import { createReadStream, readFileSync, readdirSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { ChunkedIO, ClosedError, NotRewindableError, SizeMismatchError, TooLargeError } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import {
  MiB,
  collect,
  expectBytes,
  failing,
  failure,
  fileOf,
  noise,
  openFiles,
  refilling,
  split,
  stalling,
  text,
  using,
} from '../support/data.js';
import { runProgram } from '../support/processes.js';

const boom = new Error('boom');

describe('reading', () => {
  test('nothing is pulled before the first read, nor more than a read needs', async () => {
    let pulled = 0;
    const io = new ChunkedIO(
      (function* () {
        for (;;) yield (pulled++, 'ab');
      })(),
    );
    await Promise.all([io.read(0), io.peek(0), io.readPartial(0), io.gets(0), io.seek(1), io.rewind()]);
    expect(pulled).toBe(0);
    await io.read(4);
    expect(pulled).toBe(2);
  });

  test('a Readable is not started before the first read', async () => {
    const read = vi.fn();
    using(new ChunkedIO(new Readable({ read })));
    await new Promise(setImmediate);
    expect(read).not.toHaveBeenCalled();
  });

  test.each([
    ['read', 2],
    ['peek', 2],
    ['readExactly', 2],
    ['readPartial', 2],
    ['readUntil', 'c'],
    ['gets'],
    ['gets', 'c'],
    ['eof'],
  ])('%s with its bytes at hand returns a promise that is already resolved', async (method, argument) => {
    const io = using(new ChunkedIO('abc\nd'));
    await io.read(1);
    let resolved = false;
    void io[method](argument).then(() => (resolved = true));
    await null;
    expect(resolved).toBe(true);
  });

  test('overlapping calls run in the order they were made', async () => {
    const io = using(new ChunkedIO(refilling(split(Buffer.from('abc\ndefgh'), [2]))));
    const calls = [io.read(2), io.gets(), io.read(1), io.rewind(), io.read(1), io.seek(-2, 'end'), io.read()];
    expect((await Promise.all(calls)).map(String)).toEqual(['ab', 'c\n', 'd', 'undefined', 'a', '7', 'gh']);
  });

  test('readAt does not wait behind a stalled read, and may pull ahead of the cursor', async () => {
    const io = using(new ChunkedIO(stalling('abc', 'def')));
    expect(await text(io.read(1))).toBe('a');
    const stalled = failure(io.read(100));
    expect(await text(io.readAt(4, 2))).toBe('ef');
    await io.close();
    expect(await stalled).toBeInstanceOf(ClosedError);
  });

  test('strings are UTF-8, even when cut inside a surrogate pair', async () => {
    expect(await text(new ChunkedIO(['a\ud83d', new Uint8Array(), '', '\ude00é']).read())).toBe('a😀é');
  });

  test('size is unknown until the end is seen, and data is the caller’s', async () => {
    const io = new ChunkedIO(['ab'], { data: { id: 7 } });
    expect(io.size).toBeUndefined();
    await io.read();
    expect([io.size, io.data, io.closed]).toEqual([2, { id: 7 }, false]);
  });

  test('leaving a loop keeps the reader open at that place', async () => {
    const io = using(new ChunkedIO(['ab', 'cd', 'ef']));
    for await (const chunk of io) if (String(chunk) === 'cd') break;
    expect([io.pos, await text(io.read())]).toEqual([4, 'ef']);
  });

  test('a long file stream is read whole', async () => {
    const bytes = noise(5 * MiB + 7);
    const chunks = await collect(new ChunkedIO(createReadStream(fileOf(bytes)), { rewindable: false }));
    expectBytes(Buffer.concat(chunks), bytes);
  });

  test('a large read is the caller’s to keep', async () => {
    const bytes = noise(11 * MiB);
    const io = using(new ChunkedIO(refilling(split(bytes, [MiB])), { rewindable: false }));
    const first = await io.read(5 * MiB);
    expectBytes(Buffer.concat([first, await io.read()]), bytes);
  });
});

describe('failures and limits', () => {
  test.each([
    ['generator', () => failing(boom, 'ab', 'c')],
    [
      'Readable',
      () => {
        const stream = new Readable({ read() {} });
        stream.push('abc');
        return stream.destroy(boom);
      },
    ],
  ])('the failure of a %s is never an end', async (_, source) => {
    const io = using(new ChunkedIO(source()));
    for (let round = 0; round < 2; round++) {
      await expect(io.read()).rejects.toBe(boom);
      await expect(io.gets()).rejects.toBe(boom);
      expect(await text(io.read(3))).toBe('abc');
      await expect(io.eof()).rejects.toBe(boom);
      await expect(collect(io)).rejects.toBe(boom);
      await io.rewind();
    }
  });

  test('a Readable that is destroyed early is a failure', async () => {
    const stream = new Readable({
      read() {
        this.destroy();
      },
    });
    await expect(new ChunkedIO(stream).read()).rejects.toMatchObject({ code: 'ERR_STREAM_PREMATURE_CLOSE' });
  });

  test.each([[[1]], [[9]]])('limits fall on the same byte in chunks of %j', async (sizes) => {
    const make = (options) => new ChunkedIO(refilling(split(Buffer.from('abcdef'), sizes)), options);
    for (const [options, type] of [
      [{ size: 4 }, SizeMismatchError],
      [{ maxSize: 4 }, TooLargeError],
    ]) {
      const io = make(options);
      expect(await text(io.read(4))).toBe('abcd');
      await expect(io.read()).rejects.toThrow(type);
    }
    await expect(make({ size: 7 }).read()).rejects.toMatchObject({
      name: 'SizeMismatchError',
      expected: 7,
      actual: 6,
    });
    await expect(make({ size: 6, maxSize: 5 }).read(1)).rejects.toMatchObject({
      name: 'TooLargeError',
      limit: 5,
      size: 6,
    });
    expect(await text(make({ size: 6, maxSize: 6 }).read())).toBe('abcdef');
  });

  test.each([
    [(io) => io.read(-1), RangeError, /length.*-1/],
    [(io) => io.read(1.5), RangeError, /length.*1\.5/],
    [(io) => io.read('2'), TypeError, /length.*'2'/],
    [(io) => io.readExactly(), TypeError, /length.*undefined/],
    [(io) => io.readAt(NaN, 1), RangeError, /position.*NaN/],
    [(io) => io.readInto([]), TypeError, /buffer/],
    [(io) => io.readUntil(''), RangeError, /separator/],
    [(io) => io.gets(/x/), TypeError, /separator/],
    [(io) => io.gets({ limit: -1 }), RangeError, /limit.*-1/],
    [(io) => io.seek(-9, 'cur'), RangeError, /offset.*-9/],
    [(io) => io.seek(0, 'start'), RangeError, /whence.*'start'/],
    [(io) => io.toFile({ extension: '../x' }), RangeError, /extension.*\.\.\/x/],
    [(io) => io.chunks({ size: 0 }).next(), RangeError, /size.*0/],
    [(io) => io.lineBatches(0).next(), RangeError, /count.*0/],
    [(io) => io.slices({}).next(), TypeError, /lines or bytes/],
  ])('%s rejects, and consumes nothing', async (call, type, message) => {
    const io = using(new ChunkedIO('abcd'));
    await io.read(1);
    const error = await failure(call(io));
    expect(error).toBeInstanceOf(type);
    expect(error.message).toMatch(message);
    expect(await text(io.read())).toBe('bcd');
  });

  test('a bad source, option or chunk is named', async () => {
    expect(() => new ChunkedIO(42)).toThrow(/chunks.*42/);
    expect(() => new ChunkedIO('', { size: -1 })).toThrow(/size.*-1/);
    expect(() => new ChunkedIO('', { signal: {} })).toThrow(/signal/);
    await expect(new ChunkedIO([1]).read()).rejects.toThrow(/each chunk.*1/);
  });
});

describe('the cache', () => {
  test.runIf(process.platform === 'linux')('moves to a private, unlinked file past memoryLimit', async () => {
    const io = using(new ChunkedIO(['abc', 'd'], { memoryLimit: 3 }));
    await io.read(3);
    expect(openFiles()).toEqual([]);
    await io.read(1);
    expect(openFiles()).toEqual([expect.stringMatching(/\(deleted\)$/)]);
    expect(readdirSync(tmpdir())).toEqual([]);
  });

  test('is never on disk without rewindable', async () => {
    const io = new ChunkedIO(noise(3 * MiB), {
      rewindable: false,
      memoryLimit: 0,
      tmpDir: '/no/such/folder',
    });
    expect((await io.read()).length).toBe(3 * MiB);
    await expect(io.toFile()).rejects.toThrow(NotRewindableError);
  });

  test('fails with Node’s own error where it can’t be made', async () => {
    const io = using(new ChunkedIO('abc', { memoryLimit: 0, tmpDir: '/no/such/folder' }));
    await expect(io.read()).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('makes a full disk an error, and keeps the earlier bytes', async () => {
    const { stdout } = await runProgram(
      `const io = new lib.ChunkedIO(Array.from({ length: 100 }, (_, i) => Buffer.alloc(100_000, i)));
       console.log(await io.read().catch((error) => error.code));
       console.log((await io.readAt(1_999_999, 2)).join(), await io.toFile().catch((error) => error.code));
       await io.close();`,
      { fileLimitKiB: 1500 },
    );
    expect(stdout).toBe('EFBIG\n19,20 EFBIG\n');
  });

  test.each([false, true])(
    'toFile gives one private file until close, with namedCache %s',
    async (namedCache) => {
      const bytes = noise(3 * MiB);
      const io = using(new ChunkedIO(refilling(split(bytes, [70_000])), { namedCache }));
      await io.read(2 * MiB);
      const before = readdirSync(tmpdir()).map((name) => statSync(`${tmpdir()}/${name}`).ino);
      const [path, again] = await Promise.all([
        io.toFile({ extension: 'png' }),
        io.toFile({ extension: '.txt' }),
      ]);
      expect([path.slice(-4), again, statSync(path).mode & 0o777, io.pos]).toEqual([
        '.png',
        path,
        0o600,
        2 * MiB,
      ]);
      expect(before).toEqual(namedCache ? [statSync(path).ino] : []);
      expectBytes(readFileSync(path), bytes);
      expectBytes(await io.read(), bytes.subarray(2 * MiB));
      await io.close();
      expect(readdirSync(tmpdir())).toEqual([]);
    },
  );

  test.each([false, true])(
    'toFile leaves nothing if it fails or is interrupted, with namedCache %s',
    async (namedCache) => {
      await expect(using(new ChunkedIO(failing(boom, 'ab'), { namedCache })).toFile()).rejects.toBe(boom);
      const io = new ChunkedIO(stalling('ab'), { namedCache, memoryLimit: 0 });
      const copying = failure(io.toFile());
      await io.read(2);
      await io.close();
      expect(await copying).toBeInstanceOf(ClosedError);
      expect(readFileSync(await using(new ChunkedIO([], { namedCache })).toFile())).toHaveLength(0);
    },
  );
});

describe.each([
  ['toReadable', (io, options) => io.toReadable(options)],
  ['toWebStream', (io, options) => Readable.fromWeb(io.toWebStream(options))],
])('%s', (_, toStream) => {
  test('owns the reader: it caches nothing more, and closes it at the end', async () => {
    const bytes = noise(3 * MiB);
    const io = new ChunkedIO(refilling(split(bytes, [50_000])), { tmpDir: '/no/such/folder' });
    await io.read(10);
    await io.rewind();
    expectBytes(await buffer(toStream(io)), bytes);
    expect([io.closed, io.rewindable]).toEqual([true, false]);
  });

  test('passes a failure on, and closes the reader on that or on cancellation', async () => {
    const broken = new ChunkedIO(failing(boom, 'ab'));
    await expect(buffer(toStream(broken))).rejects.toBe(boom);
    const stalled = new ChunkedIO(stalling('ab'));
    await expect(
      pipeline(toStream(stalled), new Writable({ write: (_, __, done) => done(boom) })),
    ).rejects.toBe(boom);
    await vi.waitFor(() => expect([broken.closed, stalled.closed]).toEqual([true, true]));
  });

  test('with autoClose off leaves the reader to be rewound, even while the source stalls', async () => {
    const io = using(new ChunkedIO(stalling('ab', 'cd'), {}));
    let seen = '';
    for await (const chunk of toStream(io, { autoClose: false })) if ((seen += chunk) === 'abcd') break;
    await io.rewind();
    expect(await text(io.read(4))).toBe('abcd');
  });

  test('has backpressure', async () => {
    let pulled = 0;
    const stream = toStream(
      new ChunkedIO(
        (function* () {
          while (pulled < 1000) yield (pulled++, Buffer.alloc(65_536));
        })(),
      ),
    );
    await stream[Symbol.asyncIterator]().next();
    await new Promise((resolve) => setTimeout(resolve, 20));
    expect(pulled).toBeLessThan(5);
    stream.destroy();
  });
});

test('a stream that takes over leaves the cache to reads that were already under way', async () => {
  const io = new ChunkedIO(refilling(split(Buffer.from('abcdefghij'), [2])), { namedCache: true });
  const earlier = Promise.all([io.readAt(8, 2), io.toFile()]);
  const stream = io.toReadable();
  const [tail, path] = await earlier;
  expect([`${tail}`, readFileSync(path, 'utf8'), await text(buffer(stream))]).toEqual([
    'ij',
    'abcdefghij',
    'abcdefghij',
  ]);
});

test('a web stream serves a reader that brings its own buffer', async () => {
  const reader = new ChunkedIO('abc').toWebStream().getReader({ mode: 'byob' });
  expect(Buffer.from((await reader.read(new Uint8Array(8))).value).toString()).toBe('abc');
  expect((await reader.read(new Uint8Array(8))).done).toBe(true);
});
