import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import * as lib from 'chunked-io';
import { HttpResponse, http } from 'msw';
import { describe, expect, test } from 'vitest';
import { failing, failure, text, using } from '../support/data.js';
import { deadUrl, mockHandlers, serve, serveFile, serveHandlers, serveRaw } from '../support/servers.js';

const { open, download, ResponseError } = lib;
const fetchText = async (url, options) => text(using(await open(url, options)).read());
const redirect = (location, status = 302, headers = {}) =>
  new HttpResponse(null, { status, headers: { location, ...headers } });
const echo = http.all('*/echo', async ({ request }) =>
  HttpResponse.text(`${request.method} ${await request.text()}`),
);

describe('requests', () => {
  test('carry the default headers, which the caller’s replace in any case, and are never HEAD', async () => {
    const server = await serve((request, response) =>
      response.writeHead(request.method === 'GET' && request.headers['user-agent'] ? 200 : 403).end('ok'),
    );
    expect(await fetchText(server.url)).toBe('ok');
    using(await download(server.url, { headers: new Headers({ 'USER-AGENT': 'mine' }), connections: 2 }));
    expect(server.requests.map(({ headers }) => headers)).toMatchObject([
      {
        'user-agent': expect.stringMatching(/^chunked-io\/\d+\.\d+\.\d+/),
        accept: '*/*',
        'accept-encoding': 'identity',
      },
      { 'user-agent': 'mine' },
    ]);
  });

  test.each([
    ['é', 'é'],
    [Buffer.from('ab'), 'ab'],
    [new Blob(['ab']), 'ab'],
    [new URLSearchParams({ a: 'b c' }), 'a=b+c'],
    [Readable.from(['a', 'b']), 'ab'],
  ])('send body %#', async (body, sent) => {
    expect(await fetchText(`${(await mockHandlers(echo)).url}/echo`, { method: 'post', body })).toBe(
      `POST ${sent}`,
    );
  });

  test('fail with the body’s own error, and release a body that was never sent', async () => {
    const boom = new Error('boom');
    await expect(
      open(`${(await serveHandlers(echo)).url}/echo`, { method: 'PUT', body: failing(boom, 'a') }),
    ).rejects.toBe(boom);
    const body = new Readable({ read() {} });
    await expect(open(await deadUrl(), { method: 'PUT', body })).rejects.toThrow(lib.ConnectionError);
    expect(body.destroyed).toBe(true);
  });

  test.each([
    [{ headers: { 'x-key': 'SECRET\r\nX: y' } }, /x-key/],
    [{ headers: { 'Authorization: SECRET': '' } }, /invalid name/],
    [{ headers: { 'transfer-encoding': 'chunked' } }, /transfer-encoding/],
    [{ method: 'GET /x' }, /method/],
    [{ retries: -1 }, /retries.*-1/],
    [{ readTimeout: '5' }, /readTimeout.*'5'/],
    [{ maxSize: NaN }, /maxSize.*NaN/],
    [{ encoding: 'nope' }, /encoding.*nope/],
    [{ dispatcher: {} }, /dispatcher/],
  ])('with %j are refused before anything is sent', async (options, message) => {
    const server = await serveFile('a');
    const error = await failure(open(server.url, options));
    expect(error instanceof TypeError || error instanceof RangeError).toBe(true);
    expect(error.message).toMatch(message);
    expect([/secret/i.test(error.message), server.connections()]).toEqual([false, 0]);
  });
});

describe('redirects', () => {
  test.each(['Location: http://\r\n', 'Location: mailto:x\r\n', 'Location: file:///etc/hosts\r\n', ''])(
    '%j is an error about the redirect',
    async (line) => {
      const error = await failure(open((await serveRaw(`HTTP/1.1 302 Found\r\n${line}\r\n`)).url));
      expect([error.name, error.status, error.message]).toEqual([
        'ResponseError',
        302,
        expect.stringContaining('redirect'),
      ]);
    },
  );

  test.each([
    ['/\xc3\xbc', '/%C3%BC'],
    ['/\xfc', '/%FC'],
    ["/k/../x?n=''", "/k/../x?n=''"],
    ["../d e?n=''#f", "/a/d%20e?n=''"],
    ['?r=2', '/a/b/c?r=2'],
  ])('Location %j requests %s', async (location, path) => {
    const server = await serveRaw((socket, index) =>
      socket.end(
        `HTTP/1.1 ${index ? 200 : 302} X\r\nLocation: ${location}\r\nConnection: close\r\n\r\n`,
        'latin1',
      ),
    );
    await fetchText(`${server.url}/a/b/c?q=1`);
    expect(server.requests[1].split(' ')[1]).toBe(path);
  });

  test('take only harmless headers to another origin, and don’t bring the rest back', async () => {
    const b = await serveHandlers(http.get('*', () => redirect(`${a.url}/echo`)));
    const a = await serveHandlers(
      http.get('*/1', () => redirect('/2', 301, { 'set-cookie': 'chain=1' })),
      http.get('*/2', () => redirect(b.url)),
      echo,
    );
    const secrets = { authorization: 'Bearer x', 'x-api-key': 'k', cookie: 'own=1' };
    await fetchText(`${a.url}/1`, { headers: { ...secrets, 'accept-version': '2' }, maxRedirects: 3 });
    expect(a.requests[1].headers).toMatchObject({ ...secrets, cookie: 'own=1; chain=1' });
    expect(Object.keys(b.requests[0].headers).sort()).toEqual([
      'accept',
      'accept-encoding',
      'accept-version',
      'connection',
      'host',
      'user-agent',
    ]);
    expect([a.requests[2].headers.authorization, a.requests[2].headers.cookie]).toEqual([
      undefined,
      'chain=1',
    ]);
  });

  test('gather cookies along the chain', async () => {
    const cookies = [
      ['a=1; Path=/', 'c=3'],
      ['b=2', 'c=; Max-Age=0', 'd=4; Path=/other', 'e=5; Secure'],
    ];
    const server = await serve((_, response, index) =>
      response
        .writeHead(index < 2 ? 302 : 200, { location: '/again', 'set-cookie': cookies[index] ?? [] })
        .end(),
    );
    await fetchText(server.url);
    expect(server.requests[2].headers.cookie).toBe('a=1; b=2');
  });

  test('are counted in hops, two by default', async () => {
    const { url } = await mockHandlers(
      echo,
      http.get('*/:n', ({ params }) => redirect(params.n > 1 ? `/${params.n - 1}` : '/echo')),
    );
    expect(await fetchText(`${url}/1`, { maxRedirects: 1 })).toBe('GET ');
    expect(await fetchText(`${url}/2`)).toBe('GET ');
    for (const [hops, maxRedirects] of [
      [2, 1],
      [1, 0],
      [3, undefined],
    ]) {
      await expect(open(`${url}/${hops}`, { maxRedirects })).rejects.toThrow(lib.TooManyRedirectsError);
    }
  });

  test.each([
    [301, 'POST', 'GET '],
    [302, 'POST', 'GET '],
    [303, 'PUT', 'GET '],
    [302, 'PUT', 'PUT x'],
    [307, 'POST', 'POST x'],
    [308, 'POST', 'POST x'],
  ])('%i after %s gives %j', async (status, method, result) => {
    const { url } = await mockHandlers(
      echo,
      http.all('*', () => redirect('/echo', status)),
    );
    expect(await fetchText(url, { method, body: 'x' })).toBe(result);
  });

  test('can’t send a stream twice, and say so', async () => {
    const { url } = await mockHandlers(
      echo,
      http.all('*', () => redirect('/echo', 307)),
    );
    await expect(open(url, { method: 'POST', body: ['x'] })).rejects.toThrow(/sent twice/);
  });
});

describe('errors', () => {
  test.each([
    [599, 'ServerError'],
    [304, 'NotModifiedError'],
    [404, 'NotFoundError'],
    [403, 'ClientError'],
    [300, 'ResponseError'],
  ])('status %i with no reason text is a %s', async (status, name) => {
    const error = await failure(download((await serveRaw(`HTTP/1.1 ${status}\r\nX-A: b\r\n\r\n`)).url));
    expect(error).toBeInstanceOf(lib[name]);
    expect(error).toBeInstanceOf(ResponseError);
    expect([error.name, error.status, error.headers.get('x-a')]).toEqual([name, status, 'b']);
    expect(error.stack.startsWith(name)).toBe(true);
  });

  test('keep up to 64 KiB of the body, and don’t wait for one that stalls', async () => {
    const server = await serve((request, response) =>
      response.writeHead(400).write('x'.repeat(request.url.slice(1))),
    );
    expect((await failure(open(`${server.url}/900000`))).body).toHaveLength(65_536);
    expect((await failure(open(`${server.url}/3`))).body).toBe('xxx');
  });

  test('each have a code of their own, and a caller’s subclass stays distinct', () => {
    const classes = Object.entries(lib).filter(([name]) => name.endsWith('Error'));
    const errors = classes.map(([, type]) => new type('message', {}));
    expect(errors.map((error) => error.name)).toEqual(classes.map(([name]) => name));
    expect(new Set(errors.map((error) => error.code)).size).toBe(22);
    class Mine extends lib.TimeoutError {}
    const checks = [
      new Mine() instanceof lib.ConnectionError,
      new lib.TimeoutError() instanceof Mine,
      new Mine() instanceof lib.TLSError,
    ];
    expect(checks).toEqual([true, false, false]);
  });

  test('show no secret when printed, nor do readers and files, though their fields are complete', async () => {
    const server = await serve((request, response) => {
      const status = parseInt(request.url.slice(1));
      if (status === 1) return response.socket.end(`garbage ${request.url}`);
      response
        .writeHead(status, { location: request.url, 'x-echo': request.headers['x-key'] })
        .end(request.url);
    });
    const at = (status) => `http://user:SECRET@127.0.0.1:${server.port}/${status}?sig=SECRET`;
    const options = { headers: { 'x-key': 'SECRET' }, retries: 0 };
    const urls = [
      at(403),
      at(302),
      at(1),
      `${await deadUrl()}/?SECRET`,
      'ftp://u:SECRET@a/',
      'SECRET:x@a',
      'http://u:SECRET@[/',
    ];
    const errors = await Promise.all(urls.map((url) => failure(open(url, options))));
    const [io, file] = [using(await open(at(200), options)), using(await download(at(200), options))];
    expect(inspect([errors, io, io.data, file], { depth: 9 }) + JSON.stringify(errors)).not.toMatch(
      /secret/i,
    );
    expect([errors[0].url, errors[0].body, errors[0].headers.get('x-echo'), file.url]).toEqual(
      Array(4).fill(expect.stringMatching('SECRET')),
    );
  });
});
