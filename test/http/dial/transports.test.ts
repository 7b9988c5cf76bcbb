import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import { ConnectionError, download, open, uploadParts } from 'chunked-io';
import * as undici7 from 'undici';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { MiB, eventually, expectBytes, failure, noise, text, using } from '../../support/data.js';
import { runProgram } from '../../support/processes.js';
import { sendEndless, serve, serveFile, serveRaw, serveStore } from '../../support/servers.js';

const read = async (url, options) => using(await open(url, options)).read();
// undici 8 needs Node 22.19. scripts/test-nodes installs it, and names its folder here.
const majors = [
  ['7', undici7],
  ...(process.env.UNDICI_8 ? [['8', createRequire(import.meta.url)(process.env.UNDICI_8)]] : []),
];

describe.each(majors)('a dispatcher of undici %s', (_, { Agent, MockAgent }) => {
  test('carries reads, resumes and uploads, and stays open', async () => {
    const dispatcher = new Agent();
    onTestFinished(() => dispatcher.destroy());
    const bytes = noise(4 * MiB);
    const server = await serveFile(bytes, (index) => index === 0 && { breakAfter: 2 * MiB });
    expectBytes(await read(`${server.url}/a/../'`, { dispatcher }), bytes);
    const store = await serveStore();
    await uploadParts(bytes, store.sign, { dispatcher, partSize: MiB });
    expectBytes(store.joined(), bytes);
    const endless = await serve((_, response) => sendEndless(response));
    await (await open(endless.url, { dispatcher })).close();
    await eventually(() => expect(endless.sockets.size).toBe(0));
    expect([server.requests[0].url, dispatcher.closed, dispatcher.destroyed]).toEqual([
      "/a/../'",
      false,
      false,
    ]);
  });

  test('may be a MockAgent', async () => {
    const { url } = await serveFile('the real server');
    const dispatcher = new MockAgent();
    dispatcher.disableNetConnect();
    const mock = dispatcher.get(url);
    mock.intercept({ path: '/a' }).reply(302, '', { headers: { location: '/b' } });
    mock.intercept({ path: '/f', headers: { 'x-key': 'right' } }).reply(200);
    expect(
      inspect(await failure(open(`${url}/f`, { dispatcher, retries: 0, headers: { 'x-key': 'SECRET' } }))),
    ).not.toContain('SECRET');
    mock.intercept({ path: '/b' }).reply(200, 'mocked');
    mock.intercept({ path: '/c', method: 'POST', body: 'x' }).reply(200, 'posted');
    mock.intercept({ path: '/d', method: 'PUT' }).reply(200, '', { headers: { etag: '"e"' } });
    expect(await text(read(`${url}/a`, { dispatcher }))).toBe('mocked');
    expect(using(await download(`${url}/c`, { dispatcher, method: 'POST', body: 'x' })).size).toBe(6);
    expect(await uploadParts(Buffer.from('x'), () => `${url}/d`, { dispatcher })).toMatchObject([
      { etag: '"e"' },
    ]);
    expect(inspect(await failure(open(`${url}/e?sig=SECRET`, { dispatcher, retries: 0 })))).not.toContain(
      'SECRET',
    );
  });
});

describe('proxies', () => {
  afterEach(() => vi.unstubAllEnvs());

  test('get plain HTTP in absolute form, with their own credentials', async () => {
    const [proxy, origin] = [await serveFile('proxied'), await serveFile('direct')];
    expect(await text(read(`${origin.url}/a/../b?c`, { proxy: proxy.url.replace('//', '//u%40:@') }))).toBe(
      'proxied',
    );
    expect(proxy.requests[0]).toMatchObject({
      url: `${origin.url}/a/../b?c`,
      headers: { host: `127.0.0.1:${origin.port}`, 'proxy-authorization': `Basic ${btoa('u@:')}` },
    });
    expect(await text(read(origin.url))).toBe('direct');
  });

  test.each([
    ['', 'proxied'],
    ['other.test, 127.0.0.1:1', 'proxied'],
    ['host', 'proxied'],
    ['*', 'direct'],
    ['x,.LOCALHOST', 'direct'],
    ['localhost:PORT', 'direct'],
  ])('from the environment with NO_PROXY=%j: %s', async (exempt, result) => {
    const [proxy, origin] = [await serveFile('proxied'), await serveFile('direct')];
    for (const name of ['http_proxy', 'no_proxy']) vi.stubEnv(name, '');
    vi.stubEnv('HTTP_PROXY', `127.0.0.1:${proxy.port}`);
    vi.stubEnv('NO_PROXY', exempt.replace('PORT', origin.port));
    expect(await text(read(`http://localhost:${origin.port}`, { proxy: 'env' }))).toBe(result);
    expect(await text(read(`http://localhost:${origin.port}`))).toBe('direct');
    vi.stubEnv('NO_PROXY', '127.0.0.0/8');
    expect(await text(read(origin.url, { proxy: 'env' }))).toBe('direct');
  });

  test('come from the environment by default under NODE_USE_ENV_PROXY, unless the call picks its own way', async () => {
    const [proxy, other, origin] = [
      await serveFile('proxied'),
      await serveFile('other'),
      await serveFile('direct'),
    ];
    for (const [name, value] of Object.entries({
      NODE_USE_ENV_PROXY: '1',
      http_proxy: proxy.url,
      no_proxy: 'none.test',
    }))
      vi.stubEnv(name, value);
    const dispatcher = new undici7.Agent();
    onTestFinished(() => dispatcher.destroy());
    const ways = [
      {},
      { publicOnly: false },
      { proxy: other.url },
      { dispatcher },
      { publicOnly: { allow: ['127.0.0.1'] } },
    ];
    expect(await Promise.all(ways.map((options) => text(read(origin.url, options))))).toEqual([
      'proxied',
      'proxied',
      'other',
      'direct',
      'direct',
    ]);
  });

  test.each([
    ['closes', (socket) => socket.end(), 'ConnectionError'],
    ['stalls', () => {}, 'TimeoutError'],
    ['refuses', (socket) => socket.write('HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n'), 'ClientError'],
  ])('one that %s on CONNECT is dialled once, and its socket is closed', async (_, answer, name) => {
    const proxy = await serveRaw(answer);
    const options = { proxy: proxy.url, retries: 0, connectTimeout: 500 };
    await expect(open(proxy.url.replace('http', 'https'), options)).rejects.toMatchObject({ name });
    await eventually(() => expect(proxy.sockets.size).toBe(0));
    expect(proxy.requests).toEqual([expect.stringMatching(/^CONNECT 127\.0\.0\.1:\d+ /)]);
  });
});

test('a server that speaks no TLS is a TLSError, which is not retried', async () => {
  const server = await serveRaw('HTTP/1.1 400 Bad Request\r\n\r\n');
  const error = await failure(open(server.url.replace('http', 'https')));
  expect([error.name, error instanceof ConnectionError, server.connections()]).toEqual(['TLSError', true, 1]);
});

test('importing the package loads no undici, and a request leaves the global dispatcher alone', async () => {
  const { stdout } = await runProgram(
    `const { cache } = (await import('node:module')).createRequire(process.cwd() + '/');
     const loaded = () => Object.keys(cache).some((path) => path.includes('undici'));
     const before = loaded();
     await (await lib.open('${(await serveFile('a')).url}')).close();
     console.log(before, loaded(), Object.getOwnPropertySymbols(globalThis).some((key) => /undici/.test(key.description)));`,
  );
  expect(stdout).toBe('false true false\n');
});
