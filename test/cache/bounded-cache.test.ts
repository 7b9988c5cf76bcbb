// maxCacheSize, and what a cache costs when the disk is full or very many reads come at once.
import { existsSync, readFileSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { ChunkedIO, NotRewindableError, createClient, open, part, uploadParts } from 'chunked-io';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  KiB,
  MiB,
  expectBytes,
  failing,
  failure,
  noise,
  openFiles,
  refilling,
  split,
  using,
} from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { serveFile, serveStore } from '../support/servers.js';

const bytes = noise(6 * MiB);
const linux = existsSync('/proc/self/fd');

/** The length of all open tempfiles together. */
function onDisk() {
  const lengthOf = (link) => {
    try {
      return readlinkSync(link).startsWith(tmpdir()) ? statSync(link).size : 0;
    } catch {
      return 0;
    }
  };
  return linux
    ? readdirSync('/proc/self/fd').reduce((sum, fd) => sum + lengthOf(`/proc/self/fd/${fd}`), 0)
    : 0;
}

function ranged(options, content = bytes) {
  const asked = [];
  const range = (from, to) => (asked.push(from), refilling(split(content.subarray(from, to + 1), [30_000])));
  return { io: using(ChunkedIO.fromRanges({ size: content.length, range }, options)), asked };
}

const stream = (options, size = 50_000) => using(new ChunkedIO(refilling(split(bytes, [size])), options));

async function expectRefused(call) {
  const error = await failure(call);
  expect(error).toBeInstanceOf(NotRewindableError);
  expect(error.message).toContain('maxCacheSize');
}

describe('on a source that can jump', () => {
  test('any reads at once are right, and the tempfile stays within the bound', async () => {
    const reads = fc.array(fc.tuple(fc.nat(600), fc.constantFrom(1, 5000, 400_000)), {
      minLength: 9,
      maxLength: 40,
    });
    const bounds = fc.constantFrom(0, 1, 5000, 100_001, MiB);
    const property = fc.asyncProperty(
      reads,
      bounds,
      fc.boolean(),
      async (reads, maxCacheSize, namedCache) => {
        const { io } = ranged({ maxCacheSize, namedCache, memoryLimit: 0, connections: namedCache ? 1 : 3 });
        const check = async ([step, length]) => {
          const at = step * 10_007;
          expectBytes(await io.readAt(at, length), bytes.subarray(at, at + length));
          expect(onDisk()).toBeLessThanOrEqual(maxCacheSize);
        };
        for (let round = 0; round < 2; round++) await Promise.all(reads.map(check));
        await io.close();
      },
    );
    await fc.assert(property, { numRuns: 20, endOnFailure: true });
  });

  test('the least recently used bytes go, and are fetched again', async () => {
    const { io, asked } = ranged({ maxCacheSize: 512 * KiB });
    for (let at = 0; at < 5 * MiB; at += 256 * KiB) {
      await io.readAt(at, 64 * KiB);
      await io.readAt(0, 99);
    }
    expect(asked.filter((from) => from === 0)).toHaveLength(1);
    expectBytes(await io.readAt(256 * KiB, 9), bytes.subarray(256 * KiB, 256 * KiB + 9));
    expect([asked.filter((from) => from === 256 * KiB).length, openFiles()]).toEqual([2, []]);
  });

  test('small reads far apart take no more room than their bytes', async () => {
    const server = await serveFile(bytes);
    const io = using(await open(server.url, { probe: 1, maxCacheSize: 128 * KiB, memoryLimit: 0 }));
    for (let round = 0; round < 2; round++)
      for (let at = 99_999; at < 5 * MiB; at += 99_999)
        expectBytes(await io.readAt(at, 9), bytes.subarray(at, at + 9));
    expect([server.requests.length, onDisk() <= 128 * KiB]).toEqual([53, true]);
  });

  test('ranges still grow for reading in order', async () => {
    const { io, asked } = ranged({ maxCacheSize: 1000 });
    expectBytes(await buffer(io), bytes);
    expect(asked.length).toBeLessThanOrEqual(4);
  });

  test.each([false, true])('toFile, part and an upload work, with namedCache %s', async (namedCache) => {
    const { url } = await serveFile(bytes);
    const io = using(await open(url, { probe: -99_999, maxCacheSize: 50_000, memoryLimit: 0, namedCache }));
    expectBytes(readFileSync(await io.toFile()), bytes);
    expectBytes(await using(await part(io, MiB, 3 * MiB - 1)).read(), bytes.subarray(MiB, 3 * MiB));
    const store = await serveStore();
    await uploadParts(io, store.sign, { partSize: MiB });
    expectBytes(store.joined(), bytes);
    expect(onDisk()).toBeLessThanOrEqual(50_000);
  });
});

describe('on a source that can’t jump', () => {
  test.each([7, 999, 50_000, 6 * MiB])(
    'it goes back exactly as far as the bound, in chunks of %i',
    async (size) => {
      const io = using(
        new ChunkedIO(refilling(split(bytes.subarray(0, 99_999), [size])), { maxCacheSize: 1000 }),
      );
      await io.read(1000);
      await io.rewind();
      expectBytes(await io.read(70_000), bytes.subarray(0, 70_000));
      await expectRefused(io.seek(68_999));
      await expectRefused(io.readAt(68_999, 1));
      await expectRefused(io.toFile());
      await io.seek(69_000);
      await expectRefused(io.seek(-1, 'cur'));
      expectBytes(await io.read(), bytes.subarray(69_000, 99_999));
    },
  );

  test('any call gives the right bytes, or is refused only when it reaches beyond the bound', async () => {
    const calls = fc.array(
      fc.tuple(
        fc.constantFrom('read', 'seek', 'readAt', 'peek'),
        fc.nat(30),
        fc.integer({ min: -40, max: 40 }),
      ),
      { maxLength: 40, size: 'max' },
    );
    const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(
      calls,
      sizes,
      fc.nat(50),
      fc.constantFrom(1, 1, 3001),
      fc.boolean(),
      async (calls, sizes, bound, scale, disk) => {
        const content = bytes.subarray(0, 300 * scale);
        const maxCacheSize = bound * scale;
        const chunks = refilling(
          split(
            content,
            sizes.map((size) => size * scale),
          ),
        );
        const io = new ChunkedIO(chunks, { maxCacheSize, memoryLimit: disk ? 0 : MiB });
        let furthest = 0;
        for (const [method, count, step] of calls) {
          const [from, length] = [io.pos, count * scale];
          const at = method === 'read' || method === 'peek' ? from : Math.max(0, from + step * scale);
          const reach = at + (method === 'seek' ? 0 : length);
          const tooFar = at < furthest - maxCacheSize || (method === 'readAt' && reach - from > maxCacheSize);
          const args = { seek: [at], readAt: [at, length] }[method] ?? [length];
          const result = await io[method](...args).catch((error) => error);
          furthest = Math.max(furthest, reach);
          if (result instanceof Error)
            expect([result.name, tooFar, io.pos]).toEqual(['NotRewindableError', true, from]);
          else if (method !== 'seek') expectBytes(result ?? Buffer.alloc(0), content.subarray(at, reach));
          expect(onDisk()).toBeLessThanOrEqual(maxCacheSize);
        }
        const { pos } = io;
        expectBytes(await io.read(), content.subarray(pos));
        await io.close();
      },
    );
    await fc.assert(property, { numRuns: 200 });
  });

  test('a readAt that is too far ahead is refused, and drops nothing', async () => {
    const io = stream({ maxCacheSize: 2 * MiB });
    expectBytes(await io.readAt(2 * MiB - 9, 9), bytes.subarray(2 * MiB - 9, 2 * MiB));
    await expectRefused(io.readAt(3 * MiB, 9));
    expectBytes(await io.read(), bytes);
    expect(onDisk()).toBeLessThanOrEqual(2 * MiB);
  });

  test('sniff, rewind, then stream needs no disk', async () => {
    const { url } = await serveFile(bytes, { etag: null });
    const io = await open(url, { maxCacheSize: 4100, tmpDir: '/no/such/folder' });
    await io.read(4100);
    await io.rewind();
    expectBytes(await buffer(io.toReadable({ autoClose: false })), bytes);
    await io.close();
  });

  test('a seek from an unknown end works within the bound, and loses nothing beyond it', async () => {
    const near = stream({ maxCacheSize: 22 });
    await near.seek(-22, 'end');
    expectBytes(await near.read(), bytes.subarray(-22));
    const far = stream({ maxCacheSize: 22 });
    await expectRefused(far.seek(-MiB, 'end'));
    expectBytes(await far.read(), bytes);
  });

  test('a byte-order mark counts even after it has been dropped', async () => {
    const text = Buffer.from(`\ufeff${'a'.repeat(50)}\nbc`, 'utf16le');
    const io = using(new ChunkedIO(split(text, [3]), { maxCacheSize: 2 }));
    await io.seek(104);
    await io.readAt(104, 1);
    expect(await io.gets()).toBe('bc');
  });

  test.each([0, 100_000, 2 * MiB])(
    'toFile gives everything while nothing is dropped, with a bound of %i',
    async (maxCacheSize) => {
      const io = stream({ maxCacheSize });
      await io.read(Math.floor(maxCacheSize * 0.9));
      const { pos } = io;
      const [path, rest] = await Promise.all([io.toFile(), io.read(3 * MiB)]);
      expectBytes(readFileSync(path), bytes);
      expectBytes(Buffer.concat([rest, await io.read()]), bytes.subarray(pos));
    },
  );

  test('a toFile that can’t make its file leaves the reader working', async () => {
    const io = stream({ maxCacheSize: 1000, tmpDir: '/no/such/folder' });
    await expect(io.toFile()).rejects.toMatchObject({ code: 'ENOENT' });
    expectBytes(await io.read(), bytes);
  });

  test('a source that fails during a seek from its end keeps giving its own error', async () => {
    const boom = new Error('boom');
    const io = using(new ChunkedIO(failing(boom, ...split(bytes, [MiB])), { maxCacheSize: 22 }));
    await expect(io.seek(-22, 'end')).rejects.toBe(boom);
    await expect(io.read()).rejects.toBe(boom);
  });

  test('decompressed() inherits the bound, and without rewindable it has no effect', async () => {
    const io = using(new ChunkedIO(gzipSync(bytes, { level: 1 }), { maxCacheSize: 1000 }).decompressed());
    expectBytes(await io.read(), bytes);
    await expectRefused(io.rewind());
    expectBytes(await stream({ maxCacheSize: 0, rewindable: false }).read(), bytes);
  });

  test('the tail of a body of unknown length is kept once, and within the bound', async () => {
    const { url } = await serveFile(bytes, { ranges: false, chunked: true });
    const io = using(await part(url, -3 * MiB, undefined, { maxCacheSize: 3 * MiB }));
    expectBytes(await io.read(), bytes.subarray(-3 * MiB));
    expectBytes(await io.readAt(0, 9), bytes.subarray(3 * MiB, 3 * MiB + 9));
    expect(onDisk()).toBeLessThanOrEqual(3 * MiB);
    await expectRefused(part(url, -3 * MiB, undefined, { maxCacheSize: MiB }));
  });
});

test.each([-1, NaN, 1.5, '9'])(
  'a bound of %o is refused at the call, and at createClient()',
  (maxCacheSize) => {
    expect(() => new ChunkedIO('', { maxCacheSize })).toThrow(/maxCacheSize must be/);
    expect(() => createClient({ maxCacheSize })).toThrow(/maxCacheSize must be/);
  },
);

test('a full disk keeps its code, and the message names the folder and the ways out', async () => {
  const { stdout } = await runProgram(
    `const source = { size: 9e6, range: (from, to) => Buffer.alloc(to - from + 1) };
     for (const [options, method] of [[{}, 'read'], [{ maxCacheSize: 0 }, 'toFile'], [{ maxCacheSize: 1.2e6 }, 'read']]) {
       const io = lib.ChunkedIO.fromRanges(source, options);
       console.log(await io[method]().then(() => 'fine', (error) => error.code + error.message));
       await io.close();
     }`,
    { fileLimitKiB: 1500 },
  );
  const full = expect.stringMatching(
    new RegExp(`^EFBIG.*${tmpdir()}.*tmpDir.*maxCacheSize.*rewindable: false`),
  );
  expect(stdout.trim().split('\n')).toEqual([full, full, 'fine']);
});

test('thousands of small reads at once, in any order, take only their own bytes', async () => {
  const { stdout } = await runProgram(
    `const chunk = (_, index) => Buffer.alloc(1024, index);
     const io = new lib.ChunkedIO(Array.from({ length: 8000 }, chunk), { memoryLimit: 0 });
     let most = 0;
     for (const step of [7919, 1]) {
       gc();
       const before = process.memoryUsage().arrayBuffers;
       const right = await Promise.all(Array.from({ length: 8000 }, async (_, turn) => {
         const index = (turn * step) % 8000;
         const bytes = await io.readAt(index * 1024 + 5, 16);
         if (turn % 500 === 0) most = Math.max(most, process.memoryUsage().arrayBuffers - before);
         return bytes.equals(Buffer.alloc(16, index));
       }));
       console.log(right.every(Boolean), most < 20e6);
     }
     await io.close();`,
  );
  expect(stdout).toBe('true true\ntrue true\n');
});
