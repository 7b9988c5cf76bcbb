// Sources that yield more than Uint8Arrays and strings, and sources whose memory is shared.
import { buffer } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { isSharedArrayBuffer } from 'node:util/types';
import { ChunkedIO, open, part, uploadParts } from 'chunked-io';
import { intercept } from 'chunked-io/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MiB, expectBytes, noise, sha256 } from '../support/data.js';
import { serve, serveStore } from '../support/servers.js';

const utf8 = (text) => new TextEncoder().encode(text);

function inSharedMemory(bytes) {
  const shared = Buffer.from(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  return shared;
}

const batches = () => [[utf8('ab'), utf8(''), Buffer.from('c')], [], [utf8('def')]];

describe.each([
  ['arrays of Uint8Arrays', batches],
  ['such arrays in a Readable', () => Readable.from(batches())],
  ['such arrays in a web stream', () => ReadableStream.from(batches())],
  ['ArrayBuffers', () => [utf8('abc').buffer, new ArrayBuffer(0), inSharedMemory(utf8('def')).buffer]],
  ['a mix', () => ['a', [utf8('b').buffer, utf8('c')], utf8('d').buffer, utf8('ef')]],
  ['one ArrayBuffer', () => utf8('abcdef').buffer],
])('a source of %s', (_, source) => {
  test('is read', async () => expect(await new ChunkedIO(source()).gets()).toBe('abcdef'));

  test('is a range', async () =>
    expect(await ChunkedIO.fromRanges({ size: 6, range: source }).gets()).toBe('abcdef'));

  test('is a body', async () => {
    const { url } = await serve(async (request, response) => response.end(await buffer(request)));
    expect(await (await open(url, { method: 'POST', body: source() })).gets()).toBe('abcdef');
  });

  test('is uploaded', async () => {
    const store = await serveStore();
    await uploadParts(source(), ({ number }) => `${store.url}/${number}`, { partSize: 4 });
    expect(String(store.joined())).toBe('abcdef');
  });
});

test('an ArrayBuffer that is a body has a length, and follows a 307', async () => {
  const { url } = await serve(async (request, response) => {
    const body = await buffer(request);
    if (request.url === '/') response.writeHead(307, { location: '/next' }).end();
    else response.end(`${request.headers['content-length']} ${body}`);
  });
  expect(await (await open(url, { method: 'PUT', body: utf8('abc').buffer })).gets()).toBe('3 abc');
});

test.each([[['b']], [[[utf8('b')]]], [[98]], [[undefined]], [new Uint16Array(1)]])(
  '%j is no chunk, and the bytes before it stay readable',
  async (chunk) => {
    const io = new ChunkedIO([[utf8('a')], chunk]);
    await expect(io.read()).rejects.toThrow(TypeError);
    expect(String(await io.read(1))).toBe('a');
  },
);

test('a source may refill an array and its buffers once it is asked for more', async () => {
  function* refilling() {
    const batch = [Buffer.alloc(1), Buffer.alloc(1)];
    for (const pair of ['ab', 'cd']) yield batch.map((bytes, index) => bytes.fill(pair[index]));
  }
  const chunks = await Readable.from(new ChunkedIO(refilling(), { rewindable: false })).toArray();
  expect(chunks.join('')).toBe('abcd');
});

test('empty arrays and buffers do not part a surrogate pair', async () =>
  expect(await new ChunkedIO(['\ud83d', [], new ArrayBuffer(0), [utf8('')], '\ude00']).gets()).toBe('😀'));

describe('no result lies in shared memory', () => {
  const bytes = noise(5 * MiB);
  const shared = inSharedMemory(bytes);
  const pieces = () => [shared.subarray(0, 10), shared.subarray(10, 70_000), shared.subarray(70_000)];
  const ranges = { size: shared.length, range: (from, to) => shared.subarray(from, to + 1) };
  const once = { rewindable: false };

  const READERS = {
    chunks: () => new ChunkedIO(pieces()),
    'chunks, read once': () => new ChunkedIO(pieces(), once),
    'chunks, with a small cache': () => new ChunkedIO(pieces(), { maxCacheSize: 100_000 }),
    'chunks, checked': () =>
      new ChunkedIO(pieces(), { ...once, size: bytes.length, checksum: `sha256:${sha256(bytes)}` }),
    arrays: () => new ChunkedIO([pieces()], once),
    'a SharedArrayBuffer': () => new ChunkedIO([shared.buffer], once),
    ranges: () => ChunkedIO.fromRanges(ranges),
    'ranges, read once': () => ChunkedIO.fromRanges(ranges, once),
    'a part of memory': () => part(shared, 0),
    'a part of a reader': () => part(new ChunkedIO(pieces(), { memoryLimit: Infinity }), 0),
    'a slice': async () => (await new ChunkedIO(pieces(), once).slices({ bytes: 9 * MiB }).next()).value,
    'what decompressed() passes through': () => new ChunkedIO(pieces(), once).decompressed(),
    'a mock of fetch': () => {
      const fetch = vi.spyOn(globalThis, 'fetch');
      fetch.mockImplementation(async () => new Response(ReadableStream.from(pieces())));
      const interception = intercept();
      onTestFinished(() => (interception.stop(), fetch.mockRestore()));
      return open('http://127.0.0.1:9/', once);
    },
  };

  const repeating = (read) =>
    async function* (io) {
      while (!(await io.eof())) yield await read(io);
    };
  const skipping = (look) =>
    repeating(async (io) => {
      const seen = await look(io);
      await io.seek(seen.length, 'cur');
      return seen;
    });

  const READS = {
    'read()': repeating((io) => io.read()),
    'read(n)': repeating((io) => io.read(io.pos === 0 ? 10 : 69_990)),
    readPartial: repeating((io) => io.readPartial()),
    readExactly: repeating((io) => io.readExactly(io.pos === 0 ? 10 : bytes.length - 10)),
    readUntil: repeating((io) => io.readUntil(bytes.subarray(5, 10))),
    peek: skipping((io) => io.peek(io.pos === 0 ? 10 : MiB)),
    readAt: skipping((io) => (io.rewindable ? io.readAt(io.pos, 50_000) : io.peek(MiB))),
    iteration: (io) => io,
    'chunks({ size })': (io) => io.chunks({ size: 70_000 }),
    'chunks({ maxWait })': (io) => io.chunks({ maxWait: 1 }),
    toReadable: (io) => io.toReadable(),
    toWebStream: (io) => io.toWebStream(),
  };

  test.each(Object.keys(READERS))('from %s', async (kind) => {
    for (const [method, resultsOf] of Object.entries(READS)) {
      const io = await READERS[kind]();
      const results = [];
      for await (const result of resultsOf(io)) results.push(result);
      await io.close();
      expect(
        results.some((result) => isSharedArrayBuffer(result.buffer)),
        method,
      ).toBe(false);
      expectBytes(Buffer.concat(results), bytes);
    }
  });
});
