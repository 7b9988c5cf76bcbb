// Servers whose headers are wrong, or whose connections are damaged.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ConnectionError, SourceChangedError, UploadError, download, open, uploadParts } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { read, readPart, saved } from '../../support/calls.js';
import {
  KiB,
  MiB,
  collect,
  expectBytes,
  failure,
  fileOf,
  folder,
  noise,
  rowsOf,
  sha256,
  using,
} from '../../support/data.js';
import { relay, sendFile, serve, serveFile, serveStore, serveTls } from '../../support/servers.js';

const bytes = noise(900 * KiB);
const other = noise(bytes.length, 2);
const THIRD = 300 * KiB;
const OLD = 'Sun, 06 Nov 1994 08:49:37 GMT';
const ASK_GZIP = { headers: { 'accept-encoding': 'gzip' } };

function rangeOf({ headers }, size) {
  const [from, to = size - 1] = headers.range.match(/\d+/g).map(Number);
  return [from, Math.min(size, to + 1)];
}

/** Cuts its first reply after a third, is honest about plain requests, and answers ranges as `lie` does. */
const lyingServer = (lie, content = bytes) =>
  serve((request, response, index) =>
    request.headers.range
      ? lie(response, ...rangeOf(request, content.length))
      : sendFile(request, response, content, index === 0 ? { breakAfter: THIRD } : {}),
  );

const LIES = {
  'a 200 with no Content-Range': (content) => (response, from, end) =>
    response.writeHead(200, { etag: '"1"', 'content-length': end - from }).end(content.subarray(from, end)),
  'the same with no length': (content) => (response, from, end) =>
    response.writeHead(200, { etag: '"1"' }).end(content.subarray(from, end)),
  'a 200 that ignores the range’s end': (content) => (response, from) =>
    response
      .writeHead(200, { etag: '"1"', 'content-length': content.length - from })
      .end(content.subarray(from)),
  'a right head and a body from byte 0': (content) => (response, from, end) =>
    response
      .writeHead(206, { etag: '"1"', 'content-range': `bytes ${from}-${end - 1}/${content.length}` })
      .end(content),
};

/** A third of zeros and a bit, so that an overlap matches wherever it is taken from. */
const sparse = Buffer.concat([Buffer.alloc(THIRD + 8 * KiB), bytes.subarray(THIRD + 8 * KiB)]);

async function savedInTwoCalls(url, options) {
  const place = { destination: join(folder(), 'file'), resume: true, retries: 0, ...options };
  await failure(download(url, place));
  const { path } = await download(url, place);
  expect(readdirSync(dirname(path))).toEqual(['file']);
  return readFileSync(path);
}

describe.each(Object.keys(LIES))('a range that comes as %s', (lie) => {
  test.each([
    ['noise', bytes],
    ['zeros', sparse],
  ])('is never taken for other bytes, in a file of %s', async (_, content) => {
    const url = async () => (await lyingServer(LIES[lie](content), content)).url;
    expectBytes(await read(await url()), content);
    expectBytes(await saved(await url()), content);
    expectBytes(await saved(await url(), { connections: 3 }), content);
    expectBytes(await savedInTwoCalls(await url()), content);
    for (const [from, to] of [
      [100, 1123],
      [2000, 2999],
      [THIRD, 2 * THIRD],
    ])
      expectBytes(await readPart(await url(), from, to), content.subarray(from, to + 1));
    expectBytes(
      await using(await open(await url())).readAt(800 * KiB, 99),
      content.subarray(800 * KiB, 800 * KiB + 99),
    );
  });
});

describe('a server that compresses each range anew, under the plain file’s ETag and Content-Range', () => {
  const rows = rowsOf(100_000);
  const plain = Buffer.from(rows.join('\n'));
  const zipped = gzipSync(plain);
  const start = (breakAfter) =>
    serve((request, response, index) => {
      const headers = { 'content-encoding': 'gzip' };
      if (!request.headers.range)
        return sendFile(request, response, zipped, {
          headers,
          chunked: true,
          ...(index === 0 && { breakAfter }),
        });
      const [from, end] = rangeOf(request, plain.length);
      const label = { etag: '"1"', 'content-range': `bytes ${from}-${end - 1}/${plain.length}` };
      // As Caddy does, it leaves a short range as it is.
      if (end - from < 512) response.writeHead(206, label).end(plain.subarray(from, end));
      else response.writeHead(206, { ...label, ...headers }).end(gzipSync(plain.subarray(from, end)));
    });

  test('gives the right lines after a cut', async () => {
    const io = using(await open((await start(Math.floor(zipped.length / 3))).url, ASK_GZIP));
    expect(sha256((await collect(io.lines())).join())).toBe(sha256(rows.join()));
  });

  test.each([99, 50_000])('gives a raw part of %i bytes as the download has it', async (length) => {
    const options = { ...ASK_GZIP, decompress: false };
    expectBytes(
      await readPart((await start()).url, 1000, 999 + length, options),
      zipped.subarray(1000, 1000 + length),
    );
  });
});

test.each([true, false])('two gzip streams of one file are never joined (chunked: %s)', async (chunked) => {
  const [fast, tight] = [1, 9].map((level) => gzipSync(rowsOf(100_000).join(), { level }));
  const style = { etag: null, chunked, headers: { 'content-encoding': 'gzip', 'last-modified': OLD } };
  const { url } = await serveFile(fast, (index) => ({
    ...style,
    ...(index ? { content: tight } : { breakAfter: 99_999 }),
  }));
  expectBytes(await saved(url, { decompress: false }), tight);
});

describe('another file of the same size and ETag', () => {
  const redirect = (location) => ({ status: 302, headers: { location } });

  test('behind the same key is not joined to what was saved', async () => {
    const { url } = await serveFile(bytes, (index, request) =>
      request.url === '/'
        ? redirect(index ? '/b' : '/a')
        : request.url === '/a'
          ? { breakAfter: THIRD }
          : { content: other },
    );
    expectBytes(await savedInTwoCalls(url, { resume: { key: 'latest' } }), other);
  });

  test.each(['/other', '/?id=2'])(
    'at %s, where the URL comes to redirect, is not joined or jumped into',
    async (location) => {
      const start = (first) =>
        serveFile(bytes, (index, request) =>
          index === 0 ? first : request.url === '/' ? redirect(location) : { content: other },
        );
      expectBytes(await saved((await start({ breakAfter: THIRD })).url), other);
      await expect(read((await start({ breakAfter: THIRD })).url)).rejects.toThrow(SourceChangedError);
      const io = using(await open((await start({})).url));
      await io.read(9);
      await expect(io.readAt(800 * KiB, 9)).rejects.toThrow(SourceChangedError);
    },
  );

  test.each([0, 100])(
    'is not joined at a seam that the first connection reaches after %i ms',
    async (delay) => {
      const { url } = await serve((request, response, index) => {
        if (index > 0) return sendFile(request, response, other);
        sendFile(request, response, bytes, { stallAfter: 0 });
        setTimeout(() => response.write(bytes.subarray(0, THIRD)), delay);
      });
      expectBytes(await saved(url, { connections: 3, readTimeout: 400 }), other);
    },
  );

  test.each([{}, { ranges: false }])(
    'is not joined where the overlap is all zeros, with %j',
    async (style) => {
      const [first, second] = [bytes, other].map((content) =>
        Buffer.from(content).fill(0, THIRD - 9 * KiB, THIRD),
      );
      const { url } = await serveFile(first, (index, request) =>
        index === 0
          ? { stallAfter: THIRD }
          : request.url === '/'
            ? redirect('/other')
            : { content: second, ...style },
      );
      const io = using(await open(url, { readTimeout: 300 }));
      await expect(io.read()).rejects.toThrow(SourceChangedError);
    },
  );

  test('is not joined to a probe that was answered before the URL came to redirect', async () => {
    const { url } = await serveFile(
      bytes,
      (index, request) => index > 0 && (request.url === '/' ? redirect('/other') : { content: other }),
    );
    expectBytes(await read(url, { probe: -999 }), other);
  });

  test('leaves no saved state once it has been noticed', async () => {
    const { url } = await serveFile(
      bytes,
      (index) => [{ breakAfter: THIRD }, { content: other }, { content: other }][index] ?? { status: 404 },
    );
    const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    await failure(download(url, place));
    await failure(download(url, place));
    expect(readdirSync(dirname(place.destination))).toEqual([]);
  });
});

test('saved bytes after a gap are checked against the bytes that fill it', async () => {
  let done = false;
  const { url } = await serveFile(
    bytes,
    (index) => done || (index ? { content: other } : { stallAfter: 9 * KiB }),
  );
  const controller = new AbortController();
  const place = { destination: join(folder(), 'file'), resume: true };
  const onProgress = ({ transferred }) => transferred > 460 * KiB - 2 * KiB && controller.abort();
  await failure(download(url, { ...place, connections: 2, onProgress, signal: controller.signal }));
  expect(JSON.parse(readFileSync(`${place.destination}.part.json`, 'utf8')).ranges).toHaveLength(2);
  done = true;
  expectBytes(readFileSync((await download(url, place)).path), bytes);
});

test('saved bytes that were damaged at their end are thrown away', async () => {
  const { url } = await serveFile(bytes, (index) => index === 0 && { breakAfter: THIRD });
  const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
  await failure(download(url, place));
  writeFileSync(`${place.destination}.part`, other.subarray(0, THIRD));
  expectBytes(readFileSync((await download(url, place)).path), bytes);
});

test.each(['no framing', 'chunks', 'a length'])(
  'a bit that flips under TLS, in a body with %s, is retried',
  async (framing) => {
    const content = noise(4 * MiB);
    const server = await serveTls((request, response) => {
      if (framing === 'no framing')
        response.setHeader('connection', 'close').useChunkedEncodingByDefault = false;
      sendFile(request, response, content, { chunked: framing !== 'a length' });
    });
    const { port } = await relay(server.port, (chunk, offset, connection) => {
      if (connection === 0 && offset <= MiB && MiB < offset + chunk.length) chunk[MiB - offset] ^= 1;
    });
    const onRetry = vi.fn();
    expectBytes(await saved(`https://localhost:${port}`, { tls: server.tls, onRetry }), content);
    expect(onRetry.mock.calls.map(([{ error }]) => error.constructor)).toEqual([ConnectionError]);
  },
);

test('a socket that is damaged under TLS is dropped at once, not read to its end', async () => {
  const content = noise(60 * MiB);
  const server = await serveTls((request, response) => sendFile(request, response, content));
  const { port, sent } = await relay(server.port, (chunk, offset) => void (offset > MiB && (chunk[99] ^= 1)));
  await expect(saved(`https://localhost:${port}`, { tls: server.tls, retries: 0 })).rejects.toThrow(
    ConnectionError,
  );
  expect(sent()).toBeLessThan(20 * MiB);
});

test.each([{}, { connections: 4 }, { headers: { range: 'bytes=0-9' } }])(
  'a 202 to a GET with %j is not the file',
  async (options) => {
    const destination = fileOf('good');
    const { url } = await serveFile('', { status: 202 });
    expect(await failure(download(url, { destination, ...options }))).toMatchObject({
      name: 'ResponseError',
      status: 202,
    });
    expect(readFileSync(destination, 'utf8')).toBe('good');
    expect(using(await download(url, { method: 'POST' })).status).toBe(202);
  },
);

test.each([
  ['/m.tar.gz', undefined, {}, true],
  ['/get?id=1', 'x.tar.gz', {}, true],
  ['/via.tgz/latest', undefined, {}, true],
  ['/get?id=1', 'x.tar', {}, false],
  ['/m.tar.gz', undefined, { 'content-disposition': 'attachment; filename=m.tar' }, false],
])(
  'an archive from %s to %s with %j, behind a blob’s id, is kept as stored: %s',
  async (path, name, headers, kept) => {
    const archive = gzipSync('tar');
    const { url } = await serveFile(archive, (_, request) =>
      request.url === '/blob/9f2c'
        ? { headers: { 'content-encoding': 'gzip', ...headers } }
        : { status: 302, headers: { location: request.url.endsWith('/latest') ? '/via.tgz' : '/blob/9f2c' } },
    );
    expect(await saved(url + path, { destination: name && join(folder(), name) })).toEqual(
      kept ? archive : Buffer.from('tar'),
    );
  },
);

test.each(['', '<?xml version="1.0"?>\n  '])(
  'a 200 that holds %j and an <Error> is not a stored part',
  async (prolog) => {
    const failing = (tries) =>
      serveStore(
        ({ response, index }) =>
          index < tries && response.end(`${prolog}<Error><Code>InternalError</Code></Error>`),
      );
    const [once, always] = [await failing(1), await failing(Infinity)];
    expect(await uploadParts(Buffer.from('a'), once.sign)).toMatchObject([{ etag: '"part-1"' }]);
    const error = await failure(uploadParts(Buffer.from('a'), always.sign));
    expect([error.constructor, error.completed, always.requests.length]).toEqual([UploadError, [], 4]);
    expect(error.message).toContain('InternalError');
  },
);
