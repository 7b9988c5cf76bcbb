// A kept connection is a guess, and never costs a call its chance on a fresh one.
import { ConnectionError, UploadError, createClient } from 'chunked-io';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { clock, eventually, text, using } from '../../support/data.js';
import { sendFile, serve, serveStore } from '../../support/servers.js';

afterEach(() => vi.restoreAllMocks());

const FORGETTING = {
  reset: (request) => request.socket.resetAndDestroy(),
  closed: (request) => request.socket.end(),
  ignored: () => {},
};

/** A client with four idle connections. From then on, the server meets a request on any of them with `fault`. */
async function withKeptConnections(fault, { proxied = false, ...defaults } = {}) {
  const kept = new Set();
  const warming = [];
  const met = [];
  const server = await serve((request, response) => {
    if (request.url.endsWith('/warm')) {
      kept.add(request.socket);
      if (warming.push(response) === 4) for (const one of warming) one.end();
    } else if (kept.has(request.socket)) {
      met.push(request.method);
      fault(request, response);
    } else request.resume().on('end', () => sendFile(request, response, 'content'));
  });
  const client = using(createClient({ ...defaults, ...(proxied && { proxy: server.url }) }));
  await Promise.all([1, 2, 3, 4].map(async () => using(await client.download(`${server.url}/warm`))));
  return { client, server, met };
}

const CALLS = {
  open: async (client, url, options) =>
    expect(await text((await client.open(url, options)).read())).toBe('content'),
  part: async (client, url, options) =>
    expect(await text((await client.part(url, 1, 2, options)).read())).toBe('on'),
  download: async (client, url, options) => expect(using(await client.download(url, options)).size).toBe(7),
  uploadParts: async (client, url, options) =>
    expect(await client.uploadParts(Buffer.from('abc'), () => url, options)).toHaveLength(1),
};

describe.each(Object.keys(CALLS))('%s', (call) => {
  describe.each([false, true])('with a proxy: %s', (proxied) => {
    test.each([
      ['reset', 0],
      ['reset', 1],
      ['closed', 0],
      ['ignored', 0],
    ])('gets past connections that are %s, with retries: %i', async (how, retries) => {
      const { client, server, met } = await withKeptConnections(FORGETTING[how], { proxied });
      await CALLS[call](client, server.url, { retries, ...(how === 'ignored' && { readTimeout: 400 }) });
      // An upload's last try takes a new connection, in place of one of the four.
      if (call === 'uploadParts' && retries === 0)
        return expect([met, server.connections()]).toEqual([[], 5]);
      expect(met).toHaveLength(1);
      await eventually(() => expect(server.sockets.size).toBe(1));
    });

    test('retries a 5xx on a fresh connection', async () => {
      const refuse = (_, response) => response.writeHead(502).end();
      const { client, server, met } = await withKeptConnections(refuse, { proxied });
      await CALLS[call](client, server.url, { retries: 1 });
      expect([met.length, server.connections()]).toEqual([1, 5]);
    });
  });
});

test('a body that breaks off on a kept connection is resumed on a fresh one', async () => {
  const cut = (request, response) => sendFile(request, response, 'content', { breakAfter: 2 });
  const { client, server, met } = await withKeptConnections(cut);
  await CALLS.open(client, server.url, { retries: 1 });
  expect(met).toHaveLength(1);
});

test('the change of connection is told, and is no retry', async () => {
  const { client, server } = await withKeptConnections(FORGETTING.reset);
  const [events, onRetry] = [[], vi.fn()];
  await CALLS.download(client, server.url, { onRetry, onEvent: (event) => events.push(event) });
  expect(events.map(({ type }) => type)).toEqual(['request', 'fallback', 'request', 'response', 'end']);
  expect(onRetry).not.toHaveBeenCalled();
});

test('a POST is never sent twice', async () => {
  const { client, server } = await withKeptConnections(FORGETTING.reset);
  await expect(client.open(server.url, { method: 'POST', body: 'a' })).rejects.toThrow(ConnectionError);
  expect(server.requests.filter(({ method }) => method === 'POST')).toHaveLength(1);
});

describe.each([
  ['lost', (response) => response.destroy()],
  ['late', () => true],
])('a part that is stored, and whose reply is %s', (_, answer) => {
  test.each([0, 1, 2])(
    'is sent no more often than retries: %i allows, each time to a URL that was asked for',
    async (retries) => {
      const store = await serveStore(({ number, response }) => number === 2 && answer(response));
      const options = { partSize: 1, concurrency: 1, retries, readTimeout: 300 };
      await expect(using(createClient()).uploadParts(Buffer.from('ab'), store.sign, options)).rejects.toThrow(
        UploadError,
      );
      expect(store.requests.map(({ url }) => url)).toEqual(
        ['/1?try=1', '/2?try=1', '/2?try=2', '/2?try=3'].slice(0, retries + 2),
      );
    },
  );
});

test('parts that each take a new connection leave no pile of idle ones', async () => {
  const store = await serveStore();
  await using(createClient()).uploadParts(Buffer.alloc(40), store.sign, {
    partSize: 1,
    concurrency: 2,
    retries: 0,
  });
  await vi.waitFor(() => expect(store.sockets.size).toBeLessThanOrEqual(2), { timeout: 2000 });
});

describe.each([
  ['steady', clock],
  ['wall', Date],
])('by the %s clock, with no timer having run', (_, source) => {
  async function connectionsAfter(pauses) {
    const server = await serve((_, response) =>
      response.writeHead(200, { 'keep-alive': 'timeout=600' }).end(),
    );
    const client = using(createClient());
    const { now } = source;
    let skipped = 0;
    vi.spyOn(source, 'now').mockImplementation(() => now() + skipped);
    for (const pause of [0, ...pauses]) {
      skipped += pause;
      using(await client.download(server.url));
    }
    return server.connections();
  }

  test.each([
    ['a young connection is used again', [10_000, 10_000], 1],
    ['a connection that has been idle for too long is not used again', [16_000], 2],
    ['a busy connection is not used again after a minute', Array(7).fill(10_000), 2],
  ])('%s', async (_, pauses, connections) => expect(await connectionsAfter(pauses)).toBe(connections));
});
