import { readFileSync } from 'node:fs';
import zlib from 'node:zlib';
import { ConnectionError, ResponseError, TooLargeError, download, open, part } from 'chunked-io';
import { expect, test } from 'vitest';
import { MiB, collect, eventually, expectBytes, noise, text, using } from '../../support/data.js';
import { sendEndless, serve, serveFile, serveRaw } from '../../support/servers.js';

const coded = (body, coding, headers) =>
  serveFile(body, { headers: { 'content-encoding': coding, ...headers } });
const fetchAll = async (url, options) => using(await open(url, options)).read();
const bytes = noise(MiB);

const CODERS = [
  ['gzip', zlib.gzipSync],
  [
    'X-GZIP',
    (input) => Buffer.concat([zlib.gzipSync(input.subarray(0, 9)), zlib.gzipSync(input.subarray(9))]),
  ],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['br', (input) => zlib.brotliCompressSync(input, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } })],
  ['deflate, gzip', (input) => zlib.gzipSync(zlib.deflateSync(input))],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
];

test.each(CODERS)('%s is undone, and half of it is an error', async (coding, encode) => {
  const body = encode(bytes);
  const { url } = await coded(body, coding);
  const io = using(await open(url));
  expect(io.size).toBeUndefined();
  expectBytes(await io.read(), bytes);
  expectBytes(readFileSync(using(await download(url, { connections: 3 })).path), bytes);
  expectBytes(await fetchAll(url, { decompress: false }), body);
  await expect(fetchAll((await coded(body.subarray(0, MiB / 2), coding)).url)).rejects.toThrow(ResponseError);
  expect(await fetchAll((await coded('', coding)).url)).toHaveLength(0);
});

test('gzip that we did not ask for is undone for every read method and for part()', async () => {
  const { url } = await coded(zlib.gzipSync('a\n'), 'gzip');
  const reads = [
    (io) => io.read(),
    (io) => io.gets(),
    (io) => io.readAt(0, 9),
    (io) => io.peek(9),
    async (io) => Buffer.concat(await collect(io.toReadable())),
    async (io) => readFileSync(await io.toFile()),
  ];
  for (const read of reads) {
    expect(await text(read(using(await open(url))))).toBe('a\n');
    expect(await text(read(using(await part(url, 0, 1))))).toBe('a\n');
  }
});

test.each([
  ['/a.tar.gz', {}],
  ['/a.TGZ', {}],
  ['/a', { 'content-type': 'application/x-gzip' }],
  ['/a', { 'content-disposition': 'attachment; filename=b.gz' }],
])(
  'an archive at %s with %j keeps its gzip bytes, unless decompress says otherwise',
  async (path, headers) => {
    const archive = zlib.gzipSync('tar');
    const url = (await coded(archive, 'gzip', headers)).url + path;
    expect(await fetchAll(url)).toEqual(archive);
    expect(await text(fetchAll(url, { decompress: true }))).toBe('tar');
  },
);

test('half a gzip stream with no length, then a close, is a broken connection', async () => {
  const half = zlib.gzipSync(bytes).toString('latin1', 0, 5000);
  const { url } = await serveRaw(`HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n${half}`);
  await expect(fetchAll(url)).rejects.toThrow(ConnectionError);
  await expect(download(url, { retries: 0 })).rejects.toThrow(ConnectionError);
});

test.each(['compress', 'gzip', 'gzip, gzip, gzip, gzip'])(
  'plain bytes labelled %s are an error that names the option',
  async (coding) => {
    const { url } = await coded('plain text', coding);
    await expect(fetchAll(url)).rejects.toMatchObject({
      name: 'ResponseError',
      message: expect.stringContaining('decompress'),
    });
  },
);

test.each([
  [
    'a body that inflates',
    (response) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).write(zlib.gzipSync(Buffer.alloc(20 * MiB))),
  ],
  ['an endless body', sendEndless],
  ['a declared length', (response) => response.writeHead(200, { 'content-length': MiB + 1 }).flushHeaders()],
])('%s past maxSize is refused, with the socket closed and no retry', async (_, answer) => {
  const server = await serve((_, response) => answer(response));
  await expect(fetchAll(server.url, { maxSize: MiB })).rejects.toThrow(TooLargeError);
  await expect(download(server.url, { maxSize: MiB })).rejects.toMatchObject({
    name: 'TooLargeError',
    limit: MiB,
  });
  await eventually(() => expect(server.sockets.size).toBe(0));
  expect(server.requests).toHaveLength(2);
});

test('maxSize counts decoded bytes, not the longer coded ones', async () => {
  expect(await text(fetchAll((await coded(zlib.gzipSync('ab'), 'gzip')).url, { maxSize: 2 }))).toBe('ab');
});
