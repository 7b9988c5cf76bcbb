import { gzipSync, brotliCompressSync, constants } from 'node:zlib';
import {
  BlockedAddressError,
  TooLargeError,
  TooManyRedirectsError,
  createClient,
  download,
  open,
  uploadParts,
} from 'chunked-io';
import { intercept } from 'chunked-io/testing';
import { HttpResponse, http } from 'msw';
import { Agent, MockAgent } from 'undici';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import { MiB, eventually, expectBytes, noise, text, using } from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { deadUrl, mockHandlers, sendEndless, serve, serveFile, serveStore } from '../support/servers.js';

afterEach(() => vi.unstubAllGlobals());

function intercepting(dispatcher) {
  const interception = intercept(dispatcher);
  onTestFinished(() => interception[Symbol.dispose]());
  return interception;
}

test('every call goes through fetch as it is at that moment, until the interception is stopped', async () => {
  const { url } = await serveFile('real');
  const client = using(createClient());
  const interception = intercepting();
  const dispatcher = new Agent();
  onTestFinished(() => dispatcher.destroy());
  vi.stubGlobal('fetch', async () => new Response('stub'));
  const results = [read(url), saved(url), using(await client.open(url)).read(), read(url, { dispatcher })];
  expect(await Promise.all(results.map(text))).toEqual(['stub', 'stub', 'stub', 'real']);
  interception.stop();
  interception.stop();
  expect(await text(read(url))).toBe('real');
});

test('interceptions nest, and may take a dispatcher', async () => {
  const url = await deadUrl();
  const answering = (body) => {
    const agent = new MockAgent();
    agent.get(url).intercept({ path: '/' }).reply(200, body).persist();
    return intercepting(agent);
  };
  const [first, second] = [answering('first'), answering('second'), answering('third').stop()];
  expect(await text(read(url))).toBe('second');
  first.stop();
  expect(await text(read(url))).toBe('second');
  second.stop();
  await expect(read(url)).rejects.toThrow(/ECONNREFUSED/);
  expect(() => intercept({})).toThrow(/dispatcher must be/);
});

test('the ESM and the CJS build see each other’s interception', async () => {
  const { stdout } = await runProgram(`
    const require = (await import('node:module')).createRequire(process.cwd() + '/');
    globalThis.fetch = async () => new Response('stub');
    for (const [{ intercept }, { open }] of [[require('chunked-io/testing'), lib], [await import('chunked-io/testing'), require('chunked-io')]]) {
      const interception = intercept();
      console.log(await (await open('${await deadUrl()}')).gets());
      interception.stop();
    }`);
  expect(stdout).toBe('stub\nstub\n');
});

test('resumes, ranges, retries, uploads and closing work as ever', async () => {
  intercepting();
  const bytes = noise(3 * MiB);
  const start = () => serveFile(bytes, (index) => [{ status: 503 }, { breakAfter: MiB }][index]);
  expectBytes(await read((await start()).url), bytes);
  expectBytes(await saved((await start()).url, { connections: 3 }), bytes);
  expectBytes(await readPart((await start()).url, -22), bytes.subarray(-22));
  const store = await serveStore();
  await uploadParts([bytes], store.sign, { partSize: MiB, checksum: 'md5' });
  expectBytes(store.joined(), bytes);
  let closed = false;
  const endless = await serve((_, response) => sendEndless(response.on('close', () => (closed = true))));
  await expect(download(endless.url, { maxSize: MiB })).rejects.toThrow(TooLargeError);
  await eventually(() => expect(closed).toBe(true));
  await expect(open((await serveFile('', { status: 302, headers: { location: '/' } })).url)).rejects.toThrow(
    TooManyRedirectsError,
  );
});

test.each([
  ['gzip', gzipSync],
  ['br', brotliCompressSync],
])('a %s body is inflated once, whether it comes from a server or from msw', async (coding, compress) => {
  const [body, headers] = [compress('text'), { 'content-encoding': coding }];
  const interception = intercepting();
  const server = await serveFile(body, { headers });
  expect([await text(read(server.url)), await read(server.url, { decompress: false })]).toEqual([
    'text',
    body,
  ]);
  interception.stop();
  expect(
    await text(read((await mockHandlers(http.get('*', () => new HttpResponse(body, { headers })))).url)),
  ).toBe('text');
});

test.each([
  ['gzip', gzipSync],
  ['br', brotliCompressSync],
])('a %s body that a stub has not inflated is inflated too', async (coding, compress) => {
  intercepting();
  vi.stubGlobal(
    'fetch',
    async () => new Response(compress('text'), { headers: { 'content-encoding': coding } }),
  );
  expect(await text(read(await deadUrl()))).toBe('text');
});

test('a coded body may be empty, be read in part, or still be coming', async () => {
  intercepting();
  const headers = { 'content-encoding': 'gzip' };
  expect(await text(read((await serveFile(gzipSync(''), { headers })).url))).toBe('');
  const bytes = noise(10_000);
  const { url } = await serveFile(gzipSync(bytes), { headers });
  expectBytes(await readPart(url, 100, 199), bytes.subarray(100, 200));
  expectBytes(await readPart(`${url}/a.gz`, 100, 199), (await read(`${url}/a.gz`)).subarray(100, 200));
  const live = await serve((_, response) =>
    response.writeHead(200, headers).write(gzipSync('a\n', { finishFlush: constants.Z_SYNC_FLUSH })),
  );
  expect(await using(await open(live.url)).gets()).toBe('a\n');
});

test('a text body reaches fetch as text, which is what mocks match', async () => {
  intercepting();
  vi.stubGlobal('fetch', async (_, { body }) => Response.json(body));
  expect(await text(read(await deadUrl(), { method: 'PUT', body: 'abc' }))).toBe('"abc"');
});

test('a mock sees the length of a body', async () => {
  intercepting();
  vi.stubGlobal(
    'fetch',
    async (url, init) => new Response(new Request(url, init).headers.get('content-length')),
  );
  expect(await text(read(await deadUrl(), { method: 'PUT', body: 'abc' }))).toBe('3');
});

test('bodies reach a real server in a program that has imported undici itself', async () => {
  const received = [];
  const { url } = await serve(async (request, response) => {
    received.push([request.headers['content-length'], Buffer.concat(await request.toArray()).toString()]);
    response.writeHead(200, { etag: '"a"' }).end();
  });
  await runProgram(`
    await import('undici');
    (await import('chunked-io/testing')).intercept();
    for (const body of ['a', Buffer.from('ab'), new Blob(['abc'])])
      await (await lib.open('${url}', { method: 'PUT', body, retries: 0 })).close();
    await lib.uploadParts([Buffer.from('abcd')], () => '${url}', { retries: 0 });`);
  expect(received).toEqual([
    ['1', 'a'],
    ['2', 'ab'],
    ['3', 'abc'],
    ['4', 'abcd'],
  ]);
});

test('options that act on sockets are checked, and then have no effect', async () => {
  const { url } = await serveFile('real');
  await expect(read(url, { publicOnly: true })).rejects.toThrow(BlockedAddressError);
  intercepting();
  for (const options of [{ publicOnly: true }, { proxy: await deadUrl() }, { tls: { ca: 'none' } }])
    expect(await text(read(url, options))).toBe('real');
  await expect(read(url, { proxy: 'nonsense' })).rejects.toThrow(/proxy/);
});
