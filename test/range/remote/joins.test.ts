import { gzipSync } from 'node:zlib';
import {
  ChunkedIOError,
  ConnectionError,
  ResponseError,
  SourceChangedError,
  download,
  open,
  part,
} from 'chunked-io';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  KiB,
  MiB,
  collect,
  eventually,
  expectBytes,
  failure,
  noise,
  text,
  using,
} from '../../support/data.js';
import { read, saved } from '../../support/calls.js';
import { sendEndless, sendFile, serve, serveFile, serveRaw } from '../../support/servers.js';

const OLD = 'Sun, 06 Nov 1994 08:49:37 GMT';

/** A server that breaks off after `ab`, and then behaves as `later` says. */
const breaking = (first, later, content = 'abcdef') =>
  serveFile(content, (index) => (index === 0 ? { breakAfter: 2, ...first } : { ...first, ...later }));

describe('a body that breaks off', () => {
  test.each([
    ['the rest', {}, {}],
    ['the whole file with status 200', {}, { ranges: false }],
    ['a range that starts early', {}, { early: 2 }],
    ['ranges that are cut short', {}, { most: 1 }],
    ['an unknown total', {}, { total: '*' }],
    ['the rest, where no length was given', { chunked: true }, {}],
    ['the rest, where no total is ever given', { chunked: true, total: '*' }, {}],
    ['the rest under an old Last-Modified', { etag: null, headers: { 'last-modified': OLD } }, {}],
  ])('is resumed from %s', async (_, first, later) => {
    for (const fetchAll of [read, saved, async (url) => using(await part(url, 0)).read()]) {
      const server = await breaking(first, later);
      expect(await text(fetchAll(server.url))).toBe('abcdef');
    }
    const server = await breaking(first, later);
    await read(server.url);
    expect(server.requests[1].headers).toMatchObject({
      range: expect.stringMatching(/^bytes=0-5?$/),
      'if-range': first.etag === null ? OLD : '"1"',
    });
  });

  test.each([
    ['no validator', { etag: null }],
    ['a weak ETag and no date', { etag: 'W/"1"' }],
    ['a date within the second of the reply', { etag: null, headers: { 'last-modified': OLD, date: OLD } }],
  ])('with %s fails that read and every later one, while download starts over', async (_, first) => {
    const server = await breaking(first, {});
    const io = using(await open(server.url));
    const error = await failure(io.read());
    expect(error).toBeInstanceOf(ConnectionError);
    expect(await text(io.read(2))).toBe('ab');
    await expect(io.read(1)).rejects.toBe(error);
    const again = await breaking(first, { content: 'uvwxyz' });
    expect([await text(saved(again.url)), server.requests.length, again.ranges()]).toEqual([
      'uvwxyz',
      1,
      [undefined, undefined],
    ]);
  });

  test.each([
    ['another ETag and status 206', { etag: '"2"', content: 'uvwxyz' }],
    ['another ETag and status 200', { etag: '"2"', content: 'uvwxyz', ranges: false }],
    ['no ETag any more', { etag: null, content: 'uvwxyz' }],
    ['the same ETag and another length', { content: 'uvwxyz!' }],
    ['status 416', { content: 'u' }],
    [
      'another coding',
      { content: gzipSync('uvwxyz'), total: '*', headers: { 'content-encoding': 'gzip' }, plain: 'uvwxyz' },
    ],
  ])('is never joined to a reply with %s', async (_, later) => {
    await expect(read((await breaking({}, later)).url)).rejects.toThrow(SourceChangedError);
    expect(await text(saved((await breaking({}, later)).url))).toBe(later.plain ?? later.content);
  });

  test.each([
    ['a later start', { 'content-range': 'bytes 3-5/6' }, 'def'],
    ['an earlier end', { 'content-range': 'bytes 0-1/6' }, 'ab'],
    ['no Content-Range', {}, 'cdef'],
    ['a length at odds with it', { 'content-range': 'bytes 0-3/6', 'content-length': 6 }, 'abuvwx'],
    ['more bytes than it announced', { 'content-range': 'bytes 0-5/6' }, 'ababcdef'],
  ])('is never joined to a range with %s', async (_, headers, body) => {
    const server = await serve((request, response, index) => {
      if (request.headers.range) response.writeHead(206, { etag: '"1"', ...headers }).end(body);
      else sendFile(request, response, 'abcdef', index ? {} : { breakAfter: 2 });
    });
    expect([await text(read(server.url)), server.ranges().at(-1)]).toEqual(['abcdef', undefined]);
  });

  test('is never joined to a range whose surplus comes in a later chunk', async () => {
    const server = await serve((request, response, index) => {
      if (index === 0) return sendFile(request, response, 'abcdef', { breakAfter: 2 });
      response.writeHead(206, { etag: '"1"', 'content-range': 'bytes 0-5/6' }).write('abc');
      setTimeout(() => response.end('defg'), 20);
    });
    await expect(read(server.url)).rejects.toThrow(ResponseError);
  });

  test('is not resumed beneath its coding under a mere date', async () => {
    const first = { etag: null, headers: { 'content-encoding': 'gzip', 'last-modified': OLD } };
    await expect(read((await breaking(first, {}, gzipSync('abcdef'))).url)).rejects.toThrow(ConnectionError);
  });

  test('is resumed beneath its coding', async () => {
    const server = await breaking({ headers: { 'content-encoding': 'gzip' } }, {}, gzipSync('abcdef'));
    expect(await text(read(server.url))).toBe('abcdef');
  });

  test('gets all its tries anew while it gets further, and only then', async () => {
    const advancing = await serveFile(noise(30 * KiB), { breakAfter: 5 * KiB });
    expectBytes(await saved(advancing.url, { retries: 1 }), noise(30 * KiB));
    for (const faults of [
      { breakAfter: 2, ranges: false },
      { breakAfter: 2, etag: null },
    ]) {
      const stuck = await serveFile('abcdef', faults);
      await expect(download(stuck.url, { retries: 2 })).rejects.toThrow(ConnectionError);
      expect(stuck.requests).toHaveLength(3);
    }
  });

  test('asks the first URL again once a redirect’s target has expired', async () => {
    let signature = 0;
    const storage = await serveFile('abcdef', (index, { url }) =>
      index === 0 ? { breakAfter: 2 } : url === '/1' && { status: 403 },
    );
    const front = await serve((_, response) =>
      response.writeHead(302, { location: `${storage.url}/${++signature}` }).end(),
    );
    expect(await text(read(front.url, { headers: { authorization: 'x' } }))).toBe('abcdef');
    expect(storage.requests.map(({ url, headers }) => [url, headers.authorization])).toEqual(
      ['/1', '/1', '/2'].map((path) => [path, undefined]),
    );
  });
});

test('a resume gets past a login page, but not to another file with the same size and ETag', async () => {
  /** `/` leads to `/1`, which breaks off and then answers as `gone` says, and from then on to `/2`. */
  async function moving(gone, second) {
    let hops = 0;
    const server = await serveFile('abcdef', (index, { url }) => {
      if (url === '/') return { status: 302, headers: { location: `/${Math.min(2, ++hops)}` } };
      if (url === '/login') return { content: 'Log in', etag: null };
      return url === '/2' ? { content: second } : index === 1 ? { breakAfter: 2 } : gone;
    });
    return server.url;
  }
  expect(await text(read(await moving({ status: 302, headers: { location: '/login' } }, 'abcdef')))).toBe(
    'abcdef',
  );
  await expect(read(await moving({ status: 404 }, 'uvwxyz'))).rejects.toThrow(SourceChangedError);
  expect(await text(saved(await moving({ status: 404 }, 'uvwxyz')))).toBe('uvwxyz');
});

test.each([
  [{ etag: null, headers: { 'last-modified': OLD } }, { etag: null }],
  [{ headers: { 'content-encoding': 'gzip' } }, {}],
])('a 206 that leaves out %j, as one to If-Range may, is asked for again without it', async (full, terse) => {
  const server = await serveFile('abcdef', (index, { headers }) =>
    headers['if-range'] ? terse : { ...full, breakAfter: index ? 9 : 2 },
  );
  expect(await text(read(server.url, { decompress: false }))).toBe('abcdef');
});

test.each([
  ['206 X\r\nContent-Range: bytes 0-7/20', { range: 'bytes=0-7' }, ConnectionError],
  ['200 X\r\nContent-Range: bytes 0-7/8', {}, ConnectionError],
  ['200 X\r\nTransfer-Encoding: gzip', {}, ResponseError],
])('three bytes and a close after %j are no clean end', async (head, headers, type) => {
  await expect(read((await serveRaw(`HTTP/1.1 ${head}\r\n\r\nabc`)).url, { headers })).rejects.toThrow(type);
});

test('a download starts over when only its coding shows that it broke off', async () => {
  const body = gzipSync('abcdef').toString('latin1');
  const head = 'HTTP/1.1 200 OK\r\nETag: "1"\r\nContent-Encoding: gzip\r\n\r\n';
  const server = await serveRaw((socket, index) =>
    socket.end(head + body.slice(0, index ? 99 : 12), 'latin1'),
  );
  expect(await text(saved(server.url))).toBe('abcdef');
});

test('a download that has started over earns its tries anew in the new version', async () => {
  const content = noise(30 * KiB, 2);
  const server = await serveFile(noise(30 * KiB), (index) =>
    index ? { etag: '"2"', content, breakAfter: 8 * KiB } : { breakAfter: 25 * KiB },
  );
  expectBytes(await saved(server.url, { retries: 2 }), content);
});

describe('seeking in a remote file', () => {
  const bytes = noise(12 * MiB);

  test('the last 22 bytes of 1 TiB take one small range, and the first reply is dropped', async () => {
    const size = 2 ** 40;
    const server = await serve((request, response) => {
      const [from, to] = request.headers.range?.match(/\d+/g).map(Number) ?? [];
      response.setHeader('etag', '"1"').setHeader('accept-ranges', 'bytes');
      if (from === undefined) sendEndless(response.writeHead(200, { 'content-length': size }));
      else
        response
          .writeHead(206, { 'content-range': `bytes ${from}-${to}/${size}` })
          .end('z'.repeat(to - from + 1));
    });
    const io = using(await open(server.url));
    await io.seek(-22, 'end');
    expect([await text(io.read()), server.ranges()]).toEqual([
      'z'.repeat(22),
      [undefined, `bytes=${size - 22}-${size - 1}`],
    ]);
    await eventually(() => expect(server.sockets.size).toBe(1));
  });

  test('reading on after a jump takes a handful of requests, and a rewind fetches only the rest', async () => {
    const server = await serveFile(bytes);
    const io = using(await open(server.url));
    await io.seek(2 * MiB);
    expectBytes(Buffer.concat(await collect(io)), bytes.subarray(2 * MiB));
    expect(server.requests.length).toBeLessThanOrEqual(5);
    await io.rewind();
    expectBytes(await io.read(), bytes);
    expect(server.ranges().at(-1)).toBe(`bytes=0-${2 * MiB - 1}`);
  });

  test.each([
    ['offers no ranges', { ranges: false }, 2],
    ['says that it has none', { ranges: false, headers: { 'accept-ranges': 'none' } }, 1],
    ['has no validator', { etag: null }, 1],
    ['offers ranges and ignores them', { ranges: false, headers: { 'accept-ranges': 'bytes' } }, 3],
  ])('a server that %s is read through', async (_, faults, most) => {
    const server = await serveFile(bytes, faults);
    const io = using(await open(server.url));
    for (const at of [9, 3, 11, 1, 7, 5])
      expectBytes(await io.readAt(at * MiB, 9), bytes.subarray(at * MiB, at * MiB + 9));
    expect(server.requests.length).toBeLessThanOrEqual(most);
  });

  test('a jump into a changed file is refused', async () => {
    const io = using(await open((await serveFile(bytes, (index) => ({ etag: `"${index}"` }))).url));
    await expect(io.readAt(9 * MiB, 1)).rejects.toThrow(SourceChangedError);
  });

  test('a Range of the caller’s own is the content, and a 206 nobody asked for is completed or refused', async () => {
    expect(await text(read((await serveFile('abcdef')).url, { headers: { range: 'bytes=1-2' } }))).toBe('bc');
    const unasked = (etag) =>
      serve((request, response) => {
        request.headers.range ??= 'bytes=0-2';
        sendFile(request, response, 'abcdef', { etag });
      });
    expect(await text(read((await unasked('"1"')).url))).toBe('abcdef');
    await expect(read((await unasked(null)).url)).rejects.toThrow(ResponseError);
  });
});

test('whatever a server does, a result is exactly one version or a named error, and the call ends', async () => {
  const SIZE = 900 * KiB;
  const versions = [noise(SIZE, 1), noise(SIZE, 2), noise(SIZE + 5, 3)];
  const cut = fc.nat(SIZE / 2);
  const misdeed = fc.record({
    version: fc.constantFrom(0, 0, 0, 1, 2),
    fault: fc.oneof(
      fc.constant({}),
      fc.record({ breakAfter: cut }),
      fc.record({ breakAfter: cut }),
      fc.record({ stallAfter: cut }),
      fc.constant({ status: 503, headers: { 'retry-after': '0' } }),
    ),
    style: fc.oneof(
      fc.constantFrom({}, {}, { ranges: false }, { etag: null }, { total: '*' }, { chunked: true }),
      fc.record({ most: fc.integer({ min: 1, max: SIZE }) }),
      fc.record({ early: cut }),
    ),
  });
  const [FROM, TO] = [400 * KiB, 800 * KiB];
  const JOBS = {
    open: [(url, options) => read(url, options), (bytes) => bytes],
    download: [saved, (bytes) => bytes],
    parallel: [(url, options) => saved(url, { ...options, connections: 3 }), (bytes) => bytes],
    part: [
      async (url, options) => using(await part(url, FROM, TO, options)).read(),
      (bytes) => bytes.subarray(FROM, TO + 1),
    ],
    jumps: [
      async (url, options) => {
        const io = using(await open(url, options));
        return Buffer.concat(await Promise.all([io.readAt(TO, 999), io.readAt(FROM, 999), io.read(999)]));
      },
      (bytes) => Buffer.concat([TO, FROM, 0].map((at) => bytes.subarray(at, at + 999))),
    ],
  };
  let successes = 0;
  // Several scripts run at once, so that their waits for a retry overlap.
  const scripts = fc.array(fc.array(misdeed, { minLength: 1, maxLength: 6, size: 'max' }), {
    minLength: 6,
    maxLength: 6,
  });
  const property = fc.asyncProperty(scripts, (batch) =>
    Promise.all(
      batch
        .flatMap((script) => Object.values(JOBS).map((job) => [script, ...job]))
        .map(async ([script, job, expected]) => {
          const server = await serveFile('', (index) => {
            const { version, fault, style } = script[index] ?? { version: script.at(-1).version };
            return { content: versions[version], etag: `"${version}"`, ...style, ...fault };
          });
          const result = await job(server.url, { readTimeout: 300, retries: 2 }).catch((error) => error);
          server.close();
          if (!Buffer.isBuffer(result)) return expect(result).toBeInstanceOf(ChunkedIOError);
          expect(versions.some((bytes) => expected(bytes).equals(result))).toBe(true);
          successes++;
        }),
    ).then(() => true),
  );
  await fc.assert(property, { numRuns: 10, endOnFailure: true });
  expect(successes).toBeGreaterThan(150);
});
