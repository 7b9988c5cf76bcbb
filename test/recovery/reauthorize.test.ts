import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ServerError, SourceChangedError, createClient, download, open } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import {
  KiB,
  MiB,
  eventually,
  expectBytes,
  failure,
  folder,
  forever,
  noise,
  sha256,
  using,
} from '../support/data.js';
import { listening } from '../support/events.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };
const REFUSALS = {
  401: (response) => response.writeHead(401).end(),
  403: (response) => response.writeHead(403).end(),
  400: (response) => response.writeHead(400).end('<Error><Code>ExpiredToken</Code></Error>'),
};

/** Its first reply is cut, and from then on only the token `new` is good, in a header or in the query. */
const expiring = (status = 401, first = CUT, later = {}) =>
  serve((request, response, index) => {
    const isNew = request.headers.authorization === 'new' || request.url.endsWith('?new');
    if (index === 0 && first) return sendFile(request, response, bytes, first);
    return isNew ? sendFile(request, response, later.content ?? bytes, later) : REFUSALS[status](response);
  });
const renewal = () => vi.fn(async () => ({ headers: { Authorization: 'new' } }));

describe.each([401, 403, 400])('status %i', (status) => {
  test.each([
    ['open()', read],
    ['part()', (url, options) => readPart(url, 0, undefined, options)],
    ['download()', saved],
    [
      'a client',
      (url, options) =>
        using(createClient(options))
          .open(url)
          .then((io) => using(io).read()),
    ],
  ])(
    'is mended in %s, at the start or in mid-transfer, and only the overlap comes twice',
    async (_, call) => {
      for (const first of [null, CUT]) {
        const server = await expiring(status, first);
        const reauthorize = renewal();
        const { decisions, options } = listening();
        expectBytes(
          await call(`${server.url}/?old`, { ...options, reauthorize, headers: { 'x-own': 'kept' } }),
          bytes,
        );
        expect(reauthorize.mock.calls).toEqual([
          [{ url: `${server.url}/?old`, status, signal: expect.any(AbortSignal) }],
        ]);
        expect([server.requests.length, server.requests.at(-1).headers['x-own']]).toEqual([
          first ? 3 : 2,
          'kept',
        ]);
        if (first) expect(server.ranges().at(-1)).toBe(`bytes=${596 * KiB}-${bytes.length - 1}`);
        expect(decisions()).toContain('retry unauthorized');
      }
    },
  );
});

test('connections that are refused together share one call', async () => {
  const { url } = await expiring(401, {});
  const reauthorize = vi.fn(() => sleep(20).then(renewal()));
  const io = using(await open(url, { probe: 1, reauthorize }));
  const offsets = [1, 2, 3, 4, 5, 6].map((step) => step * 300 * KiB);
  const reads = await Promise.all(offsets.map((at) => io.readAt(at, 9)));
  expect([reads, reauthorize.mock.calls.length]).toEqual([
    offsets.map((at) => bytes.subarray(at, at + 9)),
    1,
  ]);
});

test('reauthorize is called again once a request has succeeded', async () => {
  let token = 0;
  const server = await serveFile(bytes, (_, { headers }) =>
    headers.authorization === `${token}` ? (token++, CUT) : { status: 401 },
  );
  const reauthorize = vi.fn(() => ({ headers: { authorization: token } }));
  expectBytes(await saved(server.url, { reauthorize, retries: 1 }), bytes);
  expect(reauthorize).toHaveBeenCalledTimes(4);
});

test.each([
  ['undefined', () => undefined, 0],
  ['credentials that are refused too', () => ({ headers: { authorization: 'bad' } }), 1],
])('after %s, all goes on as without reauthorize', async (_, give, extra) => {
  for (const call of [read, saved]) {
    const [plain, server] = [await expiring(), await expiring()];
    const reauthorize = vi.fn(give);
    const errors = [await failure(call(plain.url)), await failure(call(server.url, { reauthorize }))];
    expect(errors.map(({ status }) => status)).toEqual([401, 401]);
    expect([reauthorize.mock.calls.length, server.requests.length - plain.requests.length]).toEqual([
      1,
      extra,
    ]);
  }
});

test('what reauthorize throws comes through as it is, even an error of ours that would be retried', async () => {
  const thrown = new ServerError('the token service is down', {
    status: 503,
    url: '',
    headers: new Headers(),
    body: '',
  });
  for (const [call, connections] of [
    [read, 1],
    [read, 3],
    [saved, 1],
    [saved, 3],
  ]) {
    const reauthorize = vi.fn(() => Promise.reject(thrown));
    expect(await failure(call((await expiring()).url, { reauthorize, connections }))).toBe(thrown);
    expect([reauthorize.mock.calls.length, thrown.message]).toEqual([1, 'the token service is down']);
  }
});

test('an expired redirect is asked for afresh first, and only a GET is mended', async () => {
  const storage = await expiring(403);
  const front = await serveFile('', (index) => ({
    status: 302,
    headers: { location: `${storage.url}/?${index ? 'new' : 'old'}` },
  }));
  const reauthorize = renewal();
  expectBytes(await read(front.url, { reauthorize }), bytes);
  await failure(read((await expiring(401, null)).url, { method: 'POST', reauthorize }));
  expect(reauthorize).not.toHaveBeenCalled();
});

describe('a new URL', () => {
  test('must hold the same file', async () => {
    const other = noise(bytes.length, 2);
    const renewing = async (call, first) => {
      const { url } = await expiring(403, first, { content: other });
      return call(url, { reauthorize: () => ({ url: `${url}/?new` }) });
    };
    await expect(renewing(read, CUT)).rejects.toThrow(SourceChangedError);
    const jump = async (url, options) => {
      const io = using(await open(url, { ...options, probe: 9 }));
      await io.read(9);
      return io.readAt(MiB, 9);
    };
    await expect(renewing(jump, {})).rejects.toThrow(SourceChangedError);
    expectBytes(await renewing(saved, CUT), other);
  });

  test.each(['/?new', '/mirror?new'])(
    'at %s replaces a reply of the old one that has not been read yet',
    async (path) => {
      const content = noise(bytes.length, 2);
      const { url } = await expiring(403, {}, { content });
      expectBytes(await read(url, { probe: -999, reauthorize: () => ({ url: url + path }) }), content);
    },
  );

  test('on another origin gets its own headers, and none of the old secrets', async () => {
    const [old, mirror] = [await expiring(), await serveFile(bytes)];
    const reauthorize = () => ({ url: mirror.url, headers: { 'x-new': 'given' } });
    await read(old.url.replace('//', '//user:word@'), {
      reauthorize,
      headers: { 'x-key': 'old', cookie: 'a=b' },
    });
    expect(Object.keys(mirror.requests[0].headers).filter((name) => /^(x-|auth|cookie)/.test(name))).toEqual([
      'x-new',
    ]);
  });

  test('passes the same checks as the first', async () => {
    const other = await serveFile(bytes, {}, '127.0.0.2');
    const given = async (result) =>
      failure(
        read((await expiring()).url, { publicOnly: { allow: ['127.0.0.1'] }, reauthorize: () => result }),
      );
    expect((await given({ url: other.url })).name).toBe('BlockedAddressError');
    expect((await given({ url: 'file:///etc/hostname' })).name).toBe('InvalidUrlError');
    expect((await given({ headers: { a: 'b\r\nc: d' } })).name).toBe('TypeError');
    expect((await given('SECRET')).message).toBe(
      'reauthorize() must give { url }, { headers } or undefined, got a string',
    );
    expect(other.connections()).toBe(0);
  });

  test('with a token in its path goes on from the bytes that an earlier call saved', async () => {
    const server = await serveFile(bytes, (_, { url }) =>
      url === '/file' ? { status: 403 } : url === '/1/file' && CUT,
    );
    const options = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    const withToken = (token) =>
      saved(`${server.url}/file`, {
        ...options,
        reauthorize: () => ({ url: `${server.url}/${token}/file` }),
      });
    await failure(withToken(1));
    expectBytes(await withToken(2), bytes);
    expect(server.ranges().at(-1)).toBe(`bytes=${596 * KiB}-${bytes.length - 1}`);
  });

  test('is not the one that resume state keeps', async () => {
    const { url } = await expiring(403, null, CUT);
    const destination = join(folder(), 'file');
    await failure(
      download(`${url}/?old`, {
        destination,
        resume: true,
        retries: 0,
        reauthorize: () => ({ url: `${url}/?new` }),
      }),
    );
    expect(JSON.parse(readFileSync(`${destination}.part.json`, 'utf8')).source).toBe(
      sha256(`["url","${url}/?old",""]`),
    );
  });
});

test('the signal given to reauthorize aborts when the call is aborted, or its reader is closed', async () => {
  const reauthorize = vi.fn(forever);
  const controller = new AbortController();
  const io = await open((await expiring()).url, { reauthorize });
  const calls = [io.read(), saved((await expiring()).url, { reauthorize, signal: controller.signal })].map(
    failure,
  );
  await eventually(() => expect(reauthorize).toHaveBeenCalledTimes(2));
  controller.abort();
  await io.close();
  expect((await Promise.all(calls)).map(({ name }) => name)).toEqual(['ClosedError', 'AbortError']);
  expect(reauthorize.mock.calls.map(([{ signal }]) => signal.aborted)).toEqual([true, true]);
});
