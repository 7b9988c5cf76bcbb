// What a process that lives for weeks needs of a reader: aborts that arrive, inert results, and a shared event loop.
import { readFileSync, rmSync } from 'node:fs';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { ChunkedIO, ClosedError, SourceChangedError, createClient, open, part } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { BACKINGS } from '../support/backings.js';
import { KiB, MiB, expectBytes, failure, fileOf, forever, noise, split, using } from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

const boom = new Error('boom');
const bytes = noise(1.5 * MiB);

describe.each([
  ['toReadable', (io, options) => io.toReadable(options)],
  ['toWebStream', (io, options) => Readable.fromWeb(io.toWebStream(options))],
])('a pipeline from %s whose sink has stalled', (name, toStream) => {
  /** Resolves once the stream has stopped reading, with the pipeline's failure to come. */
  async function stall(io, options) {
    const failed = failure(pipeline(toStream(io, options), new Writable({ highWaterMark: 1, write() {} })));
    for (let pos; pos !== io.pos || pos === 0; await new Promise((resolve) => setTimeout(resolve, 30)))
      pos = io.pos;
    return { failed };
  }

  test.each([true, false])(
    'fails at an abort, before a slow onClose is done, with autoClose %s',
    async (autoClose) => {
      const controller = new AbortController();
      const io = new ChunkedIO(split(bytes, [9999]), { signal: controller.signal, onClose: forever });
      const { failed } = await stall(io, { autoClose });
      controller.abort(boom);
      expect(await failed).toBe(boom);
    },
  );

  test('fails when its client closes', async () => {
    const client = createClient();
    const held = [await client.open((await serveFile(bytes)).url)];
    const { failed } = await stall(held[0]);
    // A pipe of Node streams keeps its reader, even if nothing else does.
    if (name === 'toReadable') held.pop();
    globalThis.gc();
    await client.close();
    expect(held.every((io) => io.closed)).toBe(true);
    expect(await failed).toBeInstanceOf(ClosedError);
  });
});

test('closing a reader under a stream that nobody watches is no uncaught error', async () => {
  const { stdout } = await runProgram(
    `const [begun, unread] = [0, 1].map(() => new lib.ChunkedIO(['a', 'b', 'c']));
     const streams = [begun.toReadable(), unread.toReadable()];
     streams[0].read();
     await new Promise(setImmediate);
     await Promise.all([begun.close(), unread.close()]);
     await new Promise(setImmediate);
     console.log(streams[0].errored.name);
     streams[1].on('error', (error) => console.log(error.name)).resume();`,
  );
  expect(stdout).toBe('ClosedError\nClosedError\n');
});

const READERS = {
  ...BACKINGS,
  'views of one buffer': async () => (content, sizes) =>
    new ChunkedIO(split(content, sizes), { rewindable: false }),
  'one large chunk': async () => (content) => new ChunkedIO(content, { rewindable: false }),
  gzip: async () => (content, sizes) =>
    new ChunkedIO(split(gzipSync(content, { level: 1 }), sizes)).decompressed(),
  'not compressed': async () => (content, sizes) => new ChunkedIO(split(content, sizes)).decompressed(),
};

const WAYS = {
  iteration: (io) => io,
  toReadable: (io) => io.toReadable(),
  async *calls(io) {
    for (let turn = 0; !(await io.eof()); turn++) {
      yield await io.readPartial(0);
      spoil(await io.peek(99));
      if (io.rewindable) spoil(await io.readAt(io.pos, 9000));
      yield await [
        () => io.readPartial(5000),
        () => io.readPartial(),
        () => io.read(150_000),
        () => io.readUntil('a'),
      ][turn % 4]();
    }
  },
};

function spoil(chunk) {
  try {
    structuredClone(chunk.fill(0), { transfer: [chunk.buffer] });
  } catch (error) {
    // So newer Nodes refuse a buffer that is marked untransferable.
    if (error.name !== 'DataCloneError') throw error;
  }
}

test.each(Object.keys(READERS))('every chunk of %s may be overwritten and transferred', async (name) => {
  const make = await READERS[name]();
  for (const [way, chunksOf] of Object.entries(WAYS)) {
    const io = await make(Buffer.from(bytes), [70_001]);
    const copies = [];
    for await (const chunk of chunksOf(io)) spoil((copies.push(Buffer.from(chunk)), chunk));
    expect([way, Buffer.concat(copies).equals(bytes)]).toEqual([way, true]);
    await io.close();
  }
});

test('closed readers, and the errors that they threw, keep only kilobytes', async () => {
  const text = Buffer.from('a line of text\n'.repeat(200_000));
  const { url } = await serveFile(text);
  const { stdout } = await runProgram(
    `import { gzipSync } from 'node:zlib';
     const text = () => Buffer.alloc(${text.length}, 'a line of text\\n');
     const packed = gzipSync(text());
     const makers = {
       chunks: () => ((held) => new lib.ChunkedIO([held], { onClose: () => held }))(text()),
       ranges: () => ((held) => lib.ChunkedIO.fromRanges({ size: held.length, range: (from, to) => held.subarray(from, to + 1) }, { connections: 2 }))(text()),
       bytes: () => lib.part(text(), 0),
       file: () => lib.ChunkedIO.fromFile(${JSON.stringify(fileOf(text))}),
       gzip: () => new lib.ChunkedIO(Buffer.from(packed)).decompressed(),
       url: () => lib.open('${url}'),
     };
     async function use(make) {
       const io = await make();
       const lines = io.lineBatches(40_000);
       await lines.next();
       const errors = [await io.readExactly(-1).catch((error) => error), await io.readExactly(1e7).catch((error) => error)];
       await io.close();
       return [io, lines, errors, await io.read().catch((error) => error)];
     }
     async function held() {
       for (let round = 0; round < 3; round++) await new Promise((resolve) => setTimeout(resolve, 20, gc()));
       const { heapUsed, arrayBuffers } = process.memoryUsage();
       return heapUsed + arrayBuffers;
     }
     for (const [name, make] of Object.entries(makers)) {
       const kept = [];
       while (kept.length < 10) kept.push(await use(make));
       const before = await held();
       kept.length = 0;
       const each = (before - (await held())) / 10;
       if (each > 40_000) console.log(name, each);
     }`,
  );
  expect(stdout).toBe('');
});

test('a reader that idles after a large read holds little of it', async () => {
  const { stdout } = await runProgram(
    `function* chunks() { for (;;) yield Buffer.alloc(65_536); }
     const readers = Array.from({ length: 20 }, () => new lib.ChunkedIO(chunks()));
     await Promise.all(readers.map(async (io) => void (await io.read(2e6))));
     while (process.memoryUsage().arrayBuffers > 20 * 200_000) await new Promise((resolve) => setTimeout(resolve, 50, gc()));
     console.log(readers.every((io) => io.pos === 2e6));`,
  );
  expect(stdout).toBe('true\n');
});

test('Buffer.from(line).toString() frees the block that a kept line was cut from', async () => {
  const { stdout } = await runProgram(
    `const block = Buffer.alloc(65_536, 'a line that is long enough to be a slice of its block, and no copy\\n');
     const kept = [];
     let count = 0;
     gc();
     const before = process.memoryUsage().heapUsed;
     for await (const line of new lib.ChunkedIO(Array(300).fill(block), { rewindable: false }).lines())
       if (count++ % 1000 === 500) kept.push(Buffer.from(line).toString());
     gc();
     console.log(kept.length > 250, process.memoryUsage().heapUsed - before < 3e6);`,
  );
  expect(stdout).toBe('true true\n');
});

describe('toFile after a cleaner has removed the file', () => {
  test.each([
    ['a copy', () => new ChunkedIO(split(bytes, [99_999]))],
    ['a named cache', () => new ChunkedIO(split(bytes, [99_999]), { namedCache: true })],
    ['a bounded cache', () => new ChunkedIO(split(bytes, [99_999]), { maxCacheSize: KiB })],
    ['a named cache of a URL', async () => open((await serveFile(bytes)).url, { namedCache: true })],
  ])('makes %s again', async (_, make) => {
    const io = using(await make());
    rmSync(await io.toFile({ extension: 'bin' }));
    const path = await io.toFile();
    expectBytes(readFileSync(path), bytes);
    expect([path.slice(-4), await io.toFile()]).toEqual(['.bin', path]);
  });

  test('says so where it can’t', async () => {
    const io = using(await ChunkedIO.fromFile(fileOf(bytes)));
    rmSync(await io.toFile());
    const error = await failure(io.toFile());
    expect([error instanceof SourceChangedError, error.message]).toEqual([
      true,
      expect.stringContaining('was removed'),
    ]);
  });
});

test('close() waits for ranges that were given up earlier', async () => {
  let running = 0;
  async function* range(from, to) {
    running++;
    try {
      yield* split(Buffer.alloc(to - from + 1), [99_999]);
    } finally {
      await new Promise((resolve) => setTimeout(resolve, 50));
      running--;
    }
  }
  const io = ChunkedIO.fromRanges({ size: 2 ** 30, range });
  await io.read(200 * KiB);
  await io.read(200 * KiB);
  await io.seek(2 ** 29);
  await io.read(1);
  await io.close();
  expect(running).toBe(0);
});

describe('timers get their turn', () => {
  function* endless(chunk) {
    for (;;) yield chunk;
  }
  const drain = async (items) => {
    for await (const item of items) void item;
  };
  const lines = Buffer.alloc(32 * MiB, 'a\n');
  const members = (content) => Buffer.concat(Array(3000).fill(gzipSync(content)));
  function* range(from, to) {
    for (; from <= to; from += 64 * KiB) yield lines.subarray(0, Math.min(64 * KiB, to + 1 - from));
  }

  test.each([
    ['lines of a Buffer', async (options) => drain((await part(lines, 0, undefined, options)).lines())],
    [
      'lines of a Blob',
      async (options) => drain((await ChunkedIO.fromFile(new Blob([lines]), options)).lines()),
    ],
    ['a generator', (options) => drain(new ChunkedIO(endless('a'), options))],
    ['empty chunks', (options) => new ChunkedIO(endless(''), options).read()],
    [
      'a seek that reads through',
      (options) => ((io) => io.seek(2 ** 50).then(() => io.eof()))(new ChunkedIO(endless('a'), options)),
    ],
    ['empty gzip members', (options) => new ChunkedIO(endless(members('')), options).decompressed().read()],
    ['a range source', (options) => drain(ChunkedIO.fromRanges({ size: 2 ** 50, range }, options))],
  ])('while reading %s, so a deadline fires', async (_, work) => {
    await expect(work({ signal: AbortSignal.timeout(30), rewindable: false })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
  });

  test('while reading lines that are all at hand, or in the cache', async () => {
    const io = using(new ChunkedIO(lines.subarray(0, 4 * MiB), { memoryLimit: Infinity }));
    for (const prepare of [() => io.peek(4 * MiB), () => io.read().then(() => io.rewind())]) {
      await prepare();
      let turned = false;
      setTimeout(() => (turned = true), 1);
      for await (const line of io.lines()) if (turned || !line) break;
      expect(io.pos).toBeLessThan(4 * MiB);
    }
  });
});
