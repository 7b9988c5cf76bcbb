// A failure belongs to the reads that needed those bytes, and the next read asks again.
import {
  ChunkedIO,
  ClientError,
  ResponseError,
  ServerError,
  SizeMismatchError,
  SourceChangedError,
  open,
  part,
} from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { KiB, MiB, collect, expectBytes, failure, noise, sha256, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendEndless, serve, serveFile } from '../support/servers.js';

const bytes = noise(4 * MiB);
const at = (position, length = 9) => bytes.subarray(position, position + length);

/** A file server that answers with `store.fault` for as long as that is set. */
async function serveStore(faults = {}) {
  const store = { fault: undefined };
  return Object.assign(store, await serveFile(bytes, () => store.fault ?? faults));
}

const FAULTS = {
  503: { status: 503 },
  '429 for an hour': { status: 429, headers: { 'retry-after': 3600 } },
  400: { status: 400 },
  403: { status: 403 },
  404: { status: 404 },
  'a cut': { breakAfter: 0 },
};
const READERS = {
  'open()': (url, options) => open(url, options),
  'open() with a probe': (url, options) => open(url, { ...options, probe: 9 }),
  'open() with connections': (url, options) => open(url, { ...options, connections: 4, maxCacheSize: 0 }),
  'part()': (url, options) => part(url, 0, undefined, options),
};

describe.each(Object.keys(FAULTS))('after an outage of %s', (fault) => {
  test.each(Object.keys(READERS))('a reader from %s jumps again', async (reader) => {
    const store = await serveStore();
    const io = using(await READERS[reader](store.url, { retries: 1 }));
    expectBytes(await io.readAt(MiB, 9), at(MiB));
    store.fault = FAULTS[fault];
    await io.seek(2 * MiB);
    const errors = await Promise.all([failure(io.readAt(3 * MiB, 9)), failure(io.read(9))]);
    expect(errors.map(({ name }) => name)).not.toContain('ClosedError');
    expect(io.pos).toBe(2 * MiB);
    store.fault = undefined;
    const before = store.requests.length;
    expectBytes(await io.readAt(3 * MiB, 9), at(3 * MiB));
    expectBytes(await io.read(9), at(2 * MiB));
    expect(store.ranges().slice(before)).toEqual([
      expect.stringMatching(/=3\d{6}-/),
      expect.stringMatching(/=2\d{6}-/),
    ]);
  });
});

test('reads of other ranges go on beside one that fails, and each new read has all its retries', async () => {
  const server = await serveFile(
    bytes,
    (_, { headers }) => /=2\d{6}-/.test(headers.range) && { status: 503 },
  );
  const onRetry = vi.fn();
  const io = using(await open(server.url, { probe: 9, retries: 2, onRetry }));
  for (const round of [0, 1]) {
    const [error, good] = await Promise.all([
      failure(io.readAt(2 * MiB, 9)),
      io.readAt(MiB + round * 99 * KiB, 9),
    ]);
    expect([error.constructor, good]).toEqual([ServerError, at(MiB + round * 99 * KiB)]);
  }
  expect(onRetry.mock.calls.map(([{ attempt }]) => attempt)).toEqual([1, 2, 1, 2]);
});

test('an iterator that met a failure stays failed, and a new one goes on from the position', async () => {
  const store = await serveStore();
  const io = using(await open(store.url, { probe: KiB, retries: 0 }));
  const chunks = io.chunks({ size: KiB });
  await chunks.next();
  store.fault = FAULTS[503];
  const error = await failure(chunks.next());
  store.fault = undefined;
  expect(await failure(chunks.next())).toBe(error);
  expectBytes(Buffer.concat(await collect(io)), bytes.subarray(KiB));
});

test('a reader that has recovered ends with no error, and one that has not ends with its last', async () => {
  for (const [recovers, expected] of [
    [true, undefined],
    [false, 'ERR_SERVER'],
  ]) {
    const [store, { options, ofType }] = [await serveStore(), listening()];
    const io = await open(store.url, { ...options, probe: 9, retries: 0 });
    store.fault = FAULTS[503];
    await failure(io.readAt(MiB, 9));
    store.fault = undefined;
    if (recovers) await io.readAt(MiB, 9);
    await io.close();
    expect(ofType('end')[0].error).toBe(expected);
  }
});

test('reauthorize is asked again by the read after one that it could not help', async () => {
  const { url } = await serveFile(
    bytes,
    (index, { headers }) => index > 0 && !headers.authorization && { status: 401 },
  );
  const reauthorize = vi
    .fn()
    .mockReturnValueOnce(undefined)
    .mockReturnValue({ headers: { authorization: 'new' } });
  const io = using(await open(url, { probe: 9, reauthorize }));
  await expect(io.readAt(MiB, 9)).rejects.toThrow(ClientError);
  expectBytes(await io.readAt(MiB, 9), at(MiB));
});

describe('an outage never leaves a reader reading through a file of 20 GB', () => {
  const [SIZE, FAR] = [20e9, 19e9];
  const WEAK = { etag: 'W/"1"', 'last-modified': new Date(0).toUTCString() };

  function serveHuge(validators, refusal) {
    return serve((request, response, index) => {
      const status = refusal(index, request);
      if (status) return response.writeHead(status).end();
      const [from, to] = request.headers.range?.match(/\d+/g).map(Number) ?? [0, SIZE - 1];
      const range = request.headers.range && { 'content-range': `bytes ${from}-${to}/${SIZE}` };
      response.writeHead(range ? 206 : 200, { ...validators, ...range, 'content-length': to - from + 1 });
      return range ? response.end(Buffer.alloc(to - from + 1, 'x')) : sendEndless(response);
    });
  }

  test.each([
    ['a 403, once', { etag: '"1"' }, 403, 1, { probe: 9 }],
    ['a 400, once', { etag: '"1"' }, 400, 1, { probe: 9 }],
    ['a 403 to the first jump', { etag: '"1"' }, 403, 1, {}],
    ['a 404 to the first jump', { etag: '"1"' }, 404, 1, {}],
    ['503s up to the last try, which a weak validator makes plain', WEAK, 503, 3, { probe: 9 }],
    ['a 503 to the first jump, with no Accept-Ranges', { etag: '"1"' }, 503, 1, {}],
    ['a 503 to the first jump, with a weak validator', WEAK, 503, 1, {}],
    ['503s to all tries of the first jump', { etag: '"1"' }, 503, 5, {}],
  ])('after %s', async (_, validators, status, count, options) => {
    const { url } = await serveHuge(validators, (index) => index > 0 && index <= count && status);
    const events = listening();
    const io = await open(url, {
      ...options,
      ...events.options,
      maxCacheSize: MiB,
      signal: AbortSignal.timeout(20_000),
    });
    expect(String(await io.readAt(FAR, 3))).toBe('xxx');
    await io.close();
    expect(events.ofType('end')[0].bytes).toBeLessThan(20 * MiB);
  });
});

test.each([403, 500])(
  'a server that has come to answer every range with %i is still read through',
  async (status) => {
    const large = noise(6 * MiB);
    const headers = { 'last-modified': new Date(0).toUTCString() };
    const { url } = await serveFile(large, (index, request) =>
      index > 0 && request.headers.range ? { status } : { etag: 'W/"1"', headers },
    );
    const io = using(await open(url, { probe: 9 }));
    expectBytes(await io.readAt(5 * MiB, 9), large.subarray(5 * MiB, 5 * MiB + 9));
  },
);

describe('a failure is final, and no request follows it, where it is', () => {
  const own = new ServerError('mine', { status: 503, url: '', headers: new Headers(), body: '' });
  const after = (count, action) => (event) => count-- <= 0 && action(event);
  const throwing = (error) => () => {
    throw error;
  };

  test.each([
    ['a changed file', { etag: '"2"' }, {}, SourceChangedError],
    [
      'what onRetry throws, even the error that it was shown',
      FAULTS[503],
      { onRetry: ({ error }) => throwing(error)() },
      ServerError,
    ],
    ['what onProgress throws', {}, { onProgress: after(1, throwing(own)) }, ServerError],
    ['what reauthorize throws', FAULTS[403], { reauthorize: throwing(own) }, ServerError],
    [
      'any failure of a reader with a checksum',
      FAULTS[404],
      { checksum: `sha256:${sha256(bytes)}` },
      ClientError,
    ],
  ])('%s', async (_, fault, options, Fault) => {
    const store = await serveStore();
    const io = using(await open(store.url, { probe: 9, ...options }));
    store.fault = fault;
    const error = await failure(io.readAt(MiB, 9));
    const { length } = store.requests;
    store.fault = undefined;
    expect([error instanceof Fault, await failure(io.readAt(2 * MiB, 9)), store.requests.length]).toEqual([
      true,
      error,
      length,
    ]);
  });

  test('any failure of a source that can’t jump', async () => {
    const store = await serveStore({ headers: { 'accept-ranges': 'none' }, ranges: false, breakAfter: 9 });
    const io = using(await open(store.url, { retries: 0 }));
    const error = await failure(io.readAt(MiB, 9));
    expect([await failure(io.readAt(MiB, 9)), store.requests.length]).toEqual([error, 1]);
  });
});

describe('a range source', () => {
  test.each([1, 4])(
    'that throws once is not retried, and is asked again by the next read, on %i connections',
    async (connections) => {
      const error = new SizeMismatchError('its own', { expected: 1, actual: 0 });
      const range = vi.fn((from, to) => bytes.subarray(from, to + 1)).mockRejectedValueOnce(error);
      const io = using(ChunkedIO.fromRanges({ size: bytes.length, range }, { connections }));
      expect([await failure(io.read()), range.mock.calls.length]).toEqual([error, 1]);
      expectBytes(await io.read(), bytes);
    },
  );

  test('whose prefetch threw before anybody needed it serves the read that comes later', async () => {
    let down = false;
    const range = (from, to) => (down ? Promise.reject(new Error('down')) : bytes.subarray(from, to + 1));
    const io = using(ChunkedIO.fromRanges({ size: bytes.length, range }, { connections: 2 }));
    await io.read(700 * KiB);
    down = true;
    await io.read(MiB).catch(() => {});
    await new Promise(setImmediate);
    down = false;
    const { pos } = io;
    expectBytes(await io.read(), bytes.subarray(pos));
  });

  describe.each([
    ['readAt', (io, length) => io.readAt(2, length)],
    ['the cursor', (io, length) => io.seek(2).then(() => io.read(length))],
  ])('that ignores `from`, and is found out by %s', (_, read) => {
    test('serves no byte of that range afterwards', async () => {
      const io = using(ChunkedIO.fromRanges({ size: 6, range: () => [...'abcdef'] }));
      const error = await failure(read(io, 4));
      expect(error).toBeInstanceOf(SizeMismatchError);
      expect(await failure(io.readAt(2, 2))).toBe(error);
      expect(await failure(io.seek(2).then(() => io.read(2)))).toBe(error);
    });
  });
});

test('the bytes of a reply that ran past its Content-Range leave the cache, and those before them stay', async () => {
  const { url } = await serve(({ headers }, response, index) => {
    const [from, to] = headers.range.match(/\d+/g).map(Number);
    response.writeHead(206, { etag: '"1"', 'content-range': `bytes ${from}-${to}/${bytes.length}` });
    response.write(bytes.subarray(from, to));
    setTimeout(() => response.end(bytes.subarray(to, to + (index === 0 ? 1 : 9))), 20);
  });
  const io = using(await open(url, { probe: 8 * KiB }));
  await io.readAt(0, 8 * KiB);
  const error = await failure(io.readAt(8 * KiB, MiB));
  expect(error).toBeInstanceOf(ResponseError);
  expect(await failure(io.readAt(9 * KiB, 9))).toBe(error);
  expectBytes(await io.readAt(8 * KiB - 9, 9), at(8 * KiB - 9));
});

test.each([
  ['a part', (io) => part(io, 2)],
  ['a part of a part', async (io) => part(await part(io, 1), 1)],
])('%s serves no byte of a range that has proved too long', async (_, partOf) => {
  const io = using(ChunkedIO.fromRanges({ size: 6, range: () => [...'abcdef'] }));
  const piece = using(await partOf(io));
  await expect(piece.read()).rejects.toThrow(SizeMismatchError);
  await expect(piece.read(2)).rejects.toThrow(SizeMismatchError);
  await expect(piece.readAt(0, 1)).rejects.toThrow(SizeMismatchError);
  expect(piece.pos).toBe(0);
});

test('a part serves no byte again by readAt() once its range has proved too long', async () => {
  const io = using(ChunkedIO.fromRanges({ size: 6, range: () => [...'abcdef'] }));
  const piece = using(await part(io, 2));
  await expect(piece.readAt(0, 4)).rejects.toThrow(SizeMismatchError);
  for (const position of [0, 1, 2])
    await expect(piece.readAt(position, 1)).rejects.toThrow(SizeMismatchError);
});
