// An error is overruled only on evidence. Express's sendFile honours Range whatever the status, and then answers 206.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { ClientError, NotFoundError, ServerError, createClient, download } from 'chunked-io';
import compression from 'compression';
import express from 'express';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { read, readPart, saved } from '../../support/calls.js';
import {
  KiB,
  eventually,
  expectBytes,
  failure,
  fileOf,
  hurryClock,
  noise,
  onClock,
  openFiles,
  using,
} from '../../support/data.js';
import { listen, sendFile, serve, serveFile } from '../../support/servers.js';

const PAGE = Buffer.from(
  `<!DOCTYPE html><title>D\xe9sol\xe9</title>${'<p>No such file.'.repeat(99)}`,
  'latin1',
);
const HTML = { 'content-type': 'text/html' };

async function serveExpress(route, ...middleware) {
  const requests = [];
  // Express closes its page a little after the reply.
  onTestFinished(() => eventually(() => expect(openFiles()).toEqual([])));
  const app = express().set('env', 'test');
  app.use(
    ...middleware,
    (request, response) => (requests.push(request.headers.range), route(response, requests.length)),
  );
  return { ...(await listen(http.createServer(app))), requests };
}

const CALLS = {
  'download()': saved,
  'open()': read,
  'a parallel download': (url, options) => saved(url, { ...options, connections: 4 }),
  'a probe of the start': (url, options) => read(url, { ...options, probe: 9 }),
  'a probe of the end': (url, options) => read(url, { ...options, probe: -9 }),
  'a part from 0': (url, options) => readPart(url, 0, undefined, options),
  'a part in the middle': (url, options) => readPart(url, 20, 29, options),
  'a part at the end': (url, options) => readPart(url, -9, undefined, options),
  'a part past the page’s end': (url, options) => readPart(url, 900 * KiB, undefined, options),
};

describe.each([
  [400, ClientError],
  [403, ClientError],
  [404, NotFoundError],
  [503, ServerError],
])('Express’s page for status %i', (status, Fault) => {
  describe.each([
    ['with validators', {}],
    ['with none', { etag: false, lastModified: false }],
  ])('%s', (_, how) => {
    test.each(Object.keys(CALLS))('is that error to %s', async (call) => {
      const page = fileOf(PAGE, 'error.html');
      const { url } = await serveExpress((response) => response.status(status).sendFile(page, how));
      const error = await failure(CALLS[call](url));
      expect([error.constructor, error.status]).toEqual([Fault, status]);
    });
  });
});

test.each([
  ['JSON', Buffer.from('{"error":"bad request"}'), 'error.json', {}],
  ['long', Buffer.concat([PAGE, noise(200 * KiB)]), 'error.html', {}],
  ['long, with no validator', noise(200 * KiB), 'error.bin', { etag: false, lastModified: false }],
])('a 400 stands, and the destination stays, where its page is %s', async (_, content, name, how) => {
  const [page, destination] = [fileOf(content, name), fileOf('mine')];
  const server = await serveExpress((response) => response.status(400).sendFile(page, how));
  expect(await failure(download(server.url, { destination }))).toMatchObject({ status: 400 });
  expect([readFileSync(destination, 'utf8'), server.requests.length]).toEqual(['mine', 2]);
});

test('a page that is compressed only for the plain request is known all the same', async () => {
  const page = fileOf(PAGE, 'error.html');
  const route = (response) => response.status(404).sendFile(page, { etag: false, lastModified: false });
  const { url } = await serveExpress(route, compression());
  await expect(readPart(url, 20, 29, { headers: { 'accept-encoding': 'gzip' } })).rejects.toThrow(
    NotFoundError,
  );
});

test('a page for a status that passes is retried as that status is', async () => {
  const page = fileOf(PAGE, 'error.html');
  const { url } = await serveExpress((response, count) =>
    count <= 2 ? response.status(503).sendFile(page) : response.send('the file'),
  );
  expect(String(await saved(url, { connections: 4 }))).toBe('the file');
});

describe('a short HTML file', () => {
  const other = Buffer.from(PAGE.toString('latin1').toUpperCase(), 'latin1');

  test.each([
    ['the file again', (request, response) => sendFile(request, response, PAGE, { headers: HTML })],
    ['a refusal', (_, response) => response.writeHead(403, HTML).end('Expired')],
    ['another page of the same length', (_, response) => response.writeHead(404, HTML).end(other)],
    [
      'a longer page with the same ETag',
      (_, response) => response.writeHead(404, { etag: '"1"' }).end(`${PAGE}!`),
    ],
    ['a broken connection', (_, response) => response.writeHead(200).write('x', () => response.destroy())],
    ['nothing', () => {}],
  ])('is read where its check gets %s, once and without reauthorize', async (_, check) => {
    hurryClock();
    const server = await serve((request, response, index) =>
      index === 0 ? sendFile(request, response, PAGE, { headers: HTML }) : check(request, response),
    );
    const reauthorize = vi.fn();
    expectBytes(await saved(server.url, { connections: 4, reauthorize, readTimeout: 0 }), PAGE);
    expect([server.ranges(), reauthorize.mock.calls]).toEqual([['bytes=0-', undefined], []]);
  });

  test.each([
    ['is not HTML', PAGE, {}],
    ['is over 64 KiB', noise(64 * KiB + 1), HTML],
  ])('is not checked if it %s', async (_, content, headers) => {
    const server = await serveFile(content, { headers });
    expectBytes(await readPart(server.url, 0, 9), content.subarray(0, 10));
    expect(server.requests).toHaveLength(1);
  });
});

test('the check is not lost to a long line for a connection', async () => {
  hurryClock();
  const page = fileOf(PAGE, 'error.html');
  const { url } = await serveExpress((response) => response.status(404).sendFile(page));
  const slow = await serve((_, response) => onClock(15_000).then(() => response.end()));
  const client = using(createClient({ maxConnections: 1 }));
  const [error] = await Promise.all([failure(client.part(url, 0)), client.part(slow.url, 0)]);
  expect(error).toBeInstanceOf(NotFoundError);
});

test('a 400 stands at the deadline where the range after it gets no answer', async () => {
  hurryClock();
  const server = await serve(({ headers }, response) => headers.range || response.writeHead(400).end());
  expect(await failure(saved(server.url, { readTimeout: 0 }))).toMatchObject({ status: 400 });
  expect(server.requests).toHaveLength(2);
});

test('a 400 stands for a part that starts just where its page ends', async () => {
  const page = fileOf(PAGE, 'error.html');
  const { url } = await serveExpress((response, count) =>
    count === 1 ? response.sendStatus(400) : response.status(400).sendFile(page),
  );
  expect(await failure(readPart(url, PAGE.length))).toMatchObject({ status: 400 });
});

test('the range after a 400 has the deadline for each hop of a redirect', async () => {
  hurryClock();
  const { url } = await serve(async (request, response) => {
    if (!request.headers.range) return response.writeHead(400).end();
    await onClock(6000);
    return request.url === '/'
      ? response.writeHead(302, { location: '/cdn' }).end()
      : sendFile(request, response, 'file');
  });
  expect(String(await saved(url))).toBe('file');
});
