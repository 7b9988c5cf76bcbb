// No error holds a secret, whatever its class, its path, or the way in which it is printed.
import net from 'node:net';
import * as library from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, MiB, failure, using } from '../support/data.js';
import { deadUrl, listen, sendEndless, sendFile, serve, serveRaw } from '../support/servers.js';
import { follow, onEveryPath } from './follow.js';
import { PATHS } from './paths.js';
import { LOGINS, SECRET_HEADERS, expectNoSecretInOutput, printed, secretsIn } from './secrets.js';

const { download, open, part, uploadParts } = library;

/** All that a request holds, as a careless server repeats it. */
const echoOf = ({ url, headers }) => JSON.stringify({ url, headers });

const echo = (status, headers) => (request, response) =>
  response
    .writeHead(status, 'SECRET-phrase', { 'set-cookie': 'id=SECRET-reply', ...headers })
    .end(`<Error><Code>SECRET-code</Code><Message>${echoOf(request)}</Message></Error>`);

describe.each([
  ['an error status that repeats the request', echo(404), 'NotFoundError'],
  [
    'a reply that is not HTTP and repeats the request',
    (request) => request.socket.end(`HTTP/1.1 200 OK\r\n${echoOf(request)}\r\n\r\n`),
    'ConnectionError',
  ],
])('%s', (_, fault, name) => {
  onEveryPath(async (path) => {
    const outcome = await follow(path, { fault, options: { retries: path.retriesUsed + 1 } });
    expect(outcome.tested[0].asks).toMatch(path.asks);
    expect(outcome.cause.name).toBe(name);
    expectNoSecretInOutput(outcome);
  });
});

const signed = (url) => `${url.replace('//', `//${LOGINS.owner}@`)}/file?sig=SECRET-query`;
const OPTIONS = { headers: SECRET_HEADERS, retries: 0 };
const proxyAt = (url) => url.replace('//', `//${LOGINS.proxy}@`);

/** Makes `call` on a server that answers with `handler`. */
const against =
  (handler, call = download, options = {}) =>
  async () =>
    call(signed((await serve(handler)).url), { ...OPTIONS, ...options });

const file = (content, faults) => (request, response, index) =>
  sendFile(request, response, content, typeof faults === 'function' ? faults(index) : faults);
const reader = (use) => async (url, options) => use(using(await open(url, options)));
const readAll = reader((io) => io.read());

/** Makes a call through a proxy that answers with `reply`. Nothing listens at the origin. */
const byProxy =
  (scheme, reply, options = {}) =>
  async () => {
    const proxy = proxyAt((await serveRaw(reply)).url);
    return download(signed((await deadUrl()).replace('http', scheme)), { ...OPTIONS, proxy, ...options });
  };
const NEEDS_LOGIN = 'HTTP/1.1 407 SECRET-phrase\r\nx-echo: SECRET-proxy\r\ncontent-length: 0\r\n\r\n';

/** Each class, and the ways to provoke it. */
const PROVOKED = {
  ClosedError: {
    'a closed reader': against(
      file('abc'),
      reader((io) => io.close().then(() => io.read())),
    ),
  },
  EOFError: {
    'a read past the end': against(
      file('abc'),
      reader((io) => io.readExactly(4)),
    ),
  },
  NotRewindableError: {
    'no cache': against(
      file('abc', { etag: null }),
      reader((io) => io.toFile()),
      { rewindable: false },
    ),
  },
  DecodeError: {
    'bad UTF-8': against(
      file(Buffer.of(0xff, 10)),
      reader((io) => io.gets()),
    ),
  },
  SizeMismatchError: {
    'a short request body': against(() => {}, download, {
      method: 'PUT',
      headers: { ...SECRET_HEADERS, 'content-length': 99 },
      body: [Buffer.from('SECRET-body')],
    }),
  },
  OutOfRangeError: {
    'a part past the end': against(file('abc'), (url, options) => part(url, 9, 10, options)),
  },
  TooLargeError: {
    'a long line': against(
      file('abcdef'),
      reader((io) => io.gets()),
      { maxLineLength: 2 },
    ),
  },
  SourceChangedError: {
    'another ETag': against(
      file('abcdef', (index) => ({ etag: `"SECRET-etag${index}"`, breakAfter: 3 })),
      readAll,
      { retries: 1 },
    ),
  },
  ChecksumError: {
    'another digest': against(file('abc'), download, {
      checksum: { algorithm: 'md5', expected: '0'.repeat(32) },
    }),
  },
  UploadError: {
    'a refusal after a stored part': against(
      (request, response, index) =>
        request
          .resume()
          .on('end', () => (index ? echo(403)(request, response) : response.end(echoOf(request)))),
      (url, options) =>
        uploadParts(Buffer.from('ab'), () => url, { ...options, partSize: 1, concurrency: 1 }),
    ),
    'a success that comes before the part has gone out': against(
      (_, response) => response.end(),
      (url, options) => uploadParts(Buffer.alloc(32 * MiB), () => url, { ...options, partSize: 32 * MiB }),
    ),
    'a target that is no URL': () => uploadParts(Buffer.from('a'), () => signed('http://'), OPTIONS),
  },
  InvalidUrlError: {
    'another scheme': () => download(signed('ftp://localhost')),
    'no scheme': () => download(signed('//localhost').slice(2)),
    'a bad port': () => download(signed('http://localhost:port')),
    'a bad proxy': against(file('abc'), download, { proxy: proxyAt('socks5://localhost') }),
  },
  BlockedAddressError: { 'a loopback address': against(file('abc'), download, { publicOnly: true }) },
  TooManyRedirectsError: { 'a loop': against(echo(302, { location: '?sig=SECRET-next' })) },
  ResponseError: {
    'a redirect to another scheme': against(echo(302, { location: signed('ftp://localhost') })),
    'a redirect to a bad port': against(echo(302, { location: signed('http://localhost:port') })),
    'a redirect with no Location': against(echo(302)),
    'a 307 for a stream': against(echo(307, { location: '?sig=SECRET-next' }), download, {
      method: 'PUT',
      body: [Buffer.from('a')],
    }),
    'a 202': against(echo(202)),
    'a range that nobody asked for': against(echo(206, { 'content-range': 'bytes 5-9/10' })),
    'a body that is not gzip': against(echo(200, { 'content-encoding': 'gzip' })),
  },
  NotModifiedError: { 'a 304': against(echo(304)) },
  ServerError: { 'a 500': against(echo(500)) },
  ClientError: {
    'a 401': against(echo(401, { 'www-authenticate': 'Bearer SECRET-challenge' })),
    'a forwarding proxy that wants a login': byProxy('http', NEEDS_LOGIN),
    'a tunnel that wants a login': byProxy('https', NEEDS_LOGIN),
  },
  NotFoundError: { 'a 404': against(echo(404), readAll) },
  ConnectionError: {
    'a dead origin': async () => download(signed(await deadUrl()), OPTIONS),
    'a dead proxy': async () =>
      download(signed(await deadUrl()), { ...OPTIONS, proxy: proxyAt(await deadUrl()) }),
    'a tunnel that repeats the request': byProxy('https', (socket, _, head) => socket.end(head)),
    'a body that is cut': against(file('abcdef', { breakAfter: 3 })),
    'a range that ends early': against(
      (_, response) =>
        response
          .writeHead(206, { etag: '"1"', 'content-range': 'bytes 0-9/10' })
          .write('abc', () => response.end()),
      async (url, options) => using(await part(url, 0, 9, options)).read(),
    ),
    'a dispatcher that quotes the request': against(file('abc'), download, {
      dispatcher: {
        dispatch({ origin, path, headers }) {
          throw new Error(`No match for ${origin}${path} with headers '${JSON.stringify(headers)}'`);
        },
      },
    }),
  },
  TimeoutError: {
    'a silent origin': against(() => {}, download, { readTimeout: 20 }),
    'a silent tunnel': byProxy('https', () => {}, { connectTimeout: 20 }),
  },
  TLSError: {
    'a peer that speaks no TLS': async () => {
      const { url } = await listen(net.createServer((socket) => socket.write('HTTP/1.1 400 No\r\n\r\n')));
      return download(signed(url.replace('http', 'https')), OPTIONS);
    },
    'a key that is no key': async () =>
      download(signed((await deadUrl()).replace('http', 'https')), {
        tls: { cert: 'SECRET-cert', key: 'SECRET-pem' },
      }),
  },
  TypeError: {
    'a header with a line break': against(file('abc'), download, { headers: { token: 'SECRET-key\n' } }),
    'a whole header as a name': against(file('abc'), download, { headers: { 'token: SECRET-key': '' } }),
    'headers as text': against(file('abc'), download, { headers: 'token: SECRET-key' }),
    'a URL in place of options': against(file('abc'), (url) => download(url, url)),
    'options in place of a URL': () => download({ url: signed('http://localhost'), ...OPTIONS }),
  },
};

describe.each(Object.entries(PROVOKED))('%s holds no secret', (name, ways) => {
  test.each(Object.entries(ways))('%s', async (_, provoke) => {
    const error = await failure(provoke());
    expect(error.name, error.message).toBe(name);
    expect(printed(error).filter((text) => secretsIn(text).length > 0)).toEqual([]);
  });
});

test('every error class is provoked above', () => {
  const classes = Object.keys(library).filter((name) =>
    Object.prototype.isPrototypeOf.call(library.ChunkedIOError, library[name]),
  );
  expect(Object.keys(PROVOKED)).toEqual(expect.arrayContaining(classes));
});

test("the search finds a secret that is there, as in an error's own url and body", async () => {
  const { cause } = await follow(PATHS[0], { fault: echo(404) });
  expect(secretsIn(cause.url)).toEqual(['query0']);
  const wrapped = new Error('outer', { cause: new Error(cause.body) });
  expect(secretsIn(printed(wrapped).join())).toEqual(['code', 'cookie', 'key', 'password', 'query0']);
});

test("an error's body is cut to 64 KiB", async () => {
  const error = await failure(against((_, response) => sendEndless(response.writeHead(500)))());
  expect(error.body.length).toBe(64 * KiB);
});
