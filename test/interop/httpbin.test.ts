import { TimeoutError, TooLargeError, TooManyRedirectsError, download, open, part } from 'chunked-io';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startHttpbin } from '../../scripts/servers.mjs';
import { collect, text, using } from '../support/data.js';

let httpbin;
beforeAll(async () => void (httpbin = await startHttpbin()));
afterAll(() => httpbin?.stop());

const get = async (path, options) => using(await open(httpbin.url + path, options));
const json = async (path, options) => JSON.parse(await (await get(path, options)).gets(null));

test.each(['redirect', 'relative-redirect', 'absolute-redirect'])(
  '/%s is followed up to the limit',
  async (kind) => {
    expect((await get(`/${kind}/2`)).data.url).toBe(`${httpbin.url}/get`);
    await expect(get(`/${kind}/3`)).rejects.toThrow(TooManyRedirectsError);
  },
);

test('a redirect keeps cookies, and a 307 the body', async () => {
  expect(await json('/cookies/set?a=1')).toEqual({ cookies: { a: '1' } });
  expect(
    await json('/redirect-to?url=/anything&status_code=307', { method: 'PUT', body: 'é' }),
  ).toMatchObject({ method: 'PUT', data: 'é' });
});

test.each([
  ['gzip', 'gzipped'],
  ['deflate', 'deflated'],
  ['brotli', 'brotli'],
])('/%s is decoded', async (path, field) => {
  expect((await json(`/${path}`))[field]).toBe(true);
});

test('basic authentication comes from the URL', async () => {
  const io = using(await open(`${httpbin.url.replace('//', '//u:p%40x@')}/basic-auth/u/p@x`));
  expect(JSON.parse(await io.gets(null))).toEqual({ authenticated: true, user: 'u' });
  await expect(get('/basic-auth/u/p')).rejects.toMatchObject({ status: 401 });
});

test.each([
  [304, 'NotModifiedError'],
  [404, 'NotFoundError'],
  [418, 'ClientError'],
  [503, 'ServerError'],
])('status %i is a %s', async (status, name) => {
  await expect(download(`${httpbin.url}/status/${status}`, { retries: 1 })).rejects.toMatchObject({
    name,
    status,
  });
});

test('slow bodies are read as they come, within readTimeout', async () => {
  expect(await text((await get('/drip?duration=2&numbytes=10&delay=0', { readTimeout: 1500 })).read())).toBe(
    '*'.repeat(10),
  );
  await expect(get('/delay/3', { readTimeout: 200, retries: 0 })).rejects.toThrow(TimeoutError);
  expect(await collect((await get('/stream/20')).lines())).toHaveLength(20);
  await expect(download(`${httpbin.url}/stream-bytes/5000`, { maxSize: 4999 })).rejects.toThrow(
    TooLargeError,
  );
});

test('ranges and names', async () => {
  expect(await text(using(await part(`${httpbin.url}/range/100`, 27, 29)).read())).toBe('bcd');
  expect(
    (await get('/response-headers?Content-Disposition=attachment;%20filename=../a.json')).data.filename,
  ).toBe('a.json');
});
