// A client's maxConnections, with sockets counted on the servers' side.
import dns from 'node:dns';
import net from 'node:net';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClosedError, TimeoutError, createClient } from 'chunked-io';
import { Agent } from 'undici';
import { afterEach, describe, expect, test, vi } from 'vitest';
import {
  MiB,
  eventually,
  expectBytes,
  failure,
  forever,
  hurryClock,
  noise,
  text,
  useRealClock,
  using,
} from '../../support/data.js';
import { runProgram } from '../../support/processes.js';
import { listen, sendFile, serve, serveFile, serveRaw, serveStore, serveTls } from '../../support/servers.js';

const large = noise(12 * MiB);
afterEach(() => vi.restoreAllMocks());

/** Gives the most sockets that these servers have had together, as each was accepted. */
function peakOf(...servers) {
  let peak = 0;
  for (const { sockets } of servers) {
    const add = sockets.add.bind(sockets);
    sockets.add = (socket) => {
      add(socket);
      peak = Math.max(
        peak,
        servers.reduce((sum, server) => sum + server.sockets.size, 0),
      );
    };
  }
  return () => peak;
}

const sizeOf = async (download) => using(await download).size;
const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

describe('the bound', () => {
  test.each([
    ['are kept', {}],
    ['are closed by the server', { headers: { connection: 'close' } }],
  ])('holds across calls and origins, where connections %s', async (_, faults) => {
    const servers = await times(3, () => serveFile('abc', faults));
    const store = await serveStore();
    const peak = peakOf(...servers, store);
    const client = using(createClient({ maxConnections: 2, publicOnly: { allow: ['127.0.0.1'] } }));
    const [sizes] = await Promise.all([
      times(18, (index) => sizeOf(client.download(servers[index % 3].url))),
      client.uploadParts(Buffer.from('abcdef'), store.sign, { partSize: 1 }),
    ]);
    expect([new Set(sizes), String(store.joined()), peak()]).toEqual([new Set([3]), 'abcdef', 2]);
  });

  test.each([
    ['short, and read to its end', 100_000],
    ['long, and cut off', large.length],
  ])('counts the socket of a closed reader whose rest is %s', async (_, length) => {
    const server = await serveFile(large.subarray(0, length), { stallAfter: 90_000 });
    const peak = peakOf(server);
    const client = using(createClient({ maxConnections: 1 }));
    await times(3, async () => (await client.open(server.url)).close());
    expect(peak()).toBe(1);
  });

  test('counts sockets that are still in their handshake', async () => {
    const server = await serveRaw(() => {});
    const peak = peakOf(server);
    const client = using(createClient({ maxConnections: 2, connectTimeout: 100, retries: 0 }));
    const errors = await times(6, () => failure(client.open(server.url.replace('http', 'https'))));
    for (const { message } of errors) expect(message).toMatch(/could not be reached/);
    expect(peak()).toBe(2);
  });

  test('counts tunnels', async () => {
    const origins = await times(3, () => serveTls((_, response) => response.end('abc')));
    const proxy = await listen(
      net.createServer((socket) =>
        socket.once('data', (head) => {
          const { port } = origins.find((origin) => head.includes(`:${origin.port} `));
          const upstream = net.connect(port, '127.0.0.1').on('error', () => socket.destroy());
          socket.on('close', () => upstream.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
          socket
            .pipe(upstream)
            .pipe(socket)
            .on('end', () => socket.destroy());
        }),
      ),
    );
    const peak = peakOf(proxy);
    const client = using(createClient({ maxConnections: 2, proxy: proxy.url, tls: origins[0].tls }));
    await times(9, (index) => sizeOf(client.download(origins[index % 3].url)));
    expect(peak()).toBe(2);
  });

  test('has a name’s addresses take turns, not race', async () => {
    const server = await serveFile('abc');
    const addresses = ['127.0.0.2', '127.0.0.1'].map((address) => ({ address, family: 4 }));
    vi.spyOn(dns, 'lookup').mockImplementation((_, __, callback) => setImmediate(callback, null, addresses));
    // The first socket is never told its address, so it stays as one does whose packets are lost.
    const [sockets, others] = [[], []];
    const { connect } = net.Socket.prototype;
    vi.spyOn(net.Socket.prototype, 'connect').mockImplementation(function ([options, ...rest]) {
      others.push(sockets.filter(({ destroyed }) => !destroyed).length);
      const { lookup } = options;
      if (sockets.push(this) === 1) options.lookup = (name, how) => lookup(name, how, () => {});
      return connect.call(this, options, ...rest.filter(Boolean));
    });
    const client = using(createClient({ maxConnections: 1, retries: 0 }));
    expect(await sizeOf(client.download(`http://localhost:${server.port}`))).toBe(3);
    expect(others).toEqual([0, 0]);
  });
});

describe('the line', () => {
  test('is served in order, and a redirect keeps its place', async () => {
    const server = await serve(({ url }, response) =>
      url === '/0' ? response.writeHead(302, { location: '/moved' }).end() : response.end(),
    );
    const client = using(createClient({ maxConnections: 1 }));
    await times(5, (index) => client.open(`${server.url}/${index}`));
    const urls = server.requests.map(({ url }) => url);
    expect(urls.filter((url) => url !== '/moved')).toEqual(['/0', '/1', '/2', '/3', '/4']);
    expect(urls.indexOf('/moved')).toBeLessThan(3);
  });

  test.each([
    ['a download', (client, url) => sizeOf(client.download(url, { connections: 4 }))],
    ['an upload', (client, url) => client.uploadParts(Buffer.from('abcd'), () => url, { partSize: 1 })],
  ])('puts a call’s first connection before the extra ones of %s', async (_, start) => {
    const held = [];
    let holding = true;
    const server = await serve((request, response, index) => {
      const answer = () => sendFile(request, response, request.method === 'GET' ? large : '');
      if (index === 0 && request.method === 'GET') sendFile(request, response, large, { stallAfter: 10_000 });
      else if (holding) held.push(answer);
      else answer();
    });
    const client = using(createClient({ maxConnections: 2 }));
    const greedy = failure(start(client, server.url));
    await eventually(() => expect(server.requests).toHaveLength(2));
    const late = client.part(`${server.url}/late`, 0, 0);
    await sleep(20);
    holding = false;
    held.pop()();
    await late;
    expect(server.requests[2].url).toBe('/late');
    await client.close();
    await greedy.catch(() => {});
  });

  test.each([
    ['download', async (client, url) => expect(await sizeOf(client.download(url))).toBe(large.length)],
    ['open', async (client, url) => expectBytes(await (await client.open(url)).read(), large)],
  ])(
    'lets %s finish with more connections than there are, beside a stream of other calls',
    async (_, fetch) => {
      const server = await serveFile(large);
      const peak = peakOf(server);
      const client = using(createClient({ maxConnections: 2, connections: 8 }));
      let done = false;
      const others = times(3, async () => {
        while (!done) await (await client.part(server.url, 0, 9)).read();
      });
      await fetch(client, server.url).finally(() => (done = true));
      await others;
      expect(peak()).toBe(2);
    },
  );

  test('is left at once on an abort or a close, and tells of no request', async () => {
    const server = await serve(() => {});
    const client = createClient({ maxConnections: 1 });
    const [controller, events] = [new AbortController(), []];
    const calls = [{}, { signal: controller.signal, onEvent: ({ type }) => events.push(type) }, {}].map(
      (options) => failure(client.open(server.url, options)),
    );
    await eventually(() => expect(server.requests).toHaveLength(1));
    controller.abort('stop');
    expect([await calls[1], events]).toEqual(['stop', ['end']]);
    await client.close();
    expect([await calls[2], server.requests.length]).toEqual([expect.any(ClosedError), 1]);
  });

  test('moves on while a call waits for fresh credentials', async () => {
    const server = await serveFile('a', (_, { url }) => url === '/expired' && { status: 401 });
    const client = using(createClient({ maxConnections: 1 }));
    const reauthorize = vi.fn(forever);
    void failure(client.open(`${server.url}/expired`, { reauthorize }));
    await eventually(() => expect(reauthorize).toHaveBeenCalled());
    expect(await text((await client.open(server.url)).read())).toBe('a');
  });

  test('moves on while a call backs off', async () => {
    useRealClock();
    const server = await serveFile(
      'a',
      (_, { url }) => url === '/busy' && { status: 503, headers: { 'retry-after': '50' } },
    );
    const client = using(createClient({ maxConnections: 1 }));
    void failure(client.open(`${server.url}/busy`));
    expect(await text((await client.open(server.url)).read())).toBe('a');
  });
});

describe('an unread reader', () => {
  test('that can resume gives its connection up, and goes on later at no retry’s cost', async () => {
    const server = await serveFile(large);
    const peak = peakOf(server);
    const client = using(createClient({ maxConnections: 1, retries: 0 }));
    const readers = await times(3, () => client.open(server.url));
    const starts = await Promise.all(readers.map((io) => io.read(10)));
    for (const [index, io] of readers.entries())
      expectBytes(Buffer.concat([starts[index], await io.read()]), large);
    expect(peak()).toBe(1);
  });

  test('is not asked for it by another call’s extra connection', async () => {
    const server = await serveFile(large);
    const client = using(createClient({ maxConnections: 2 }));
    const io = await client.open(`${server.url}/idle`);
    await sizeOf(client.download(server.url, { connections: 4, maxBytesPerSecond: 12 * MiB }));
    expectBytes(await io.read(), large);
    expect(server.requests.filter(({ url }) => url === '/idle')).toHaveLength(1);
  });

  test('that can’t resume is waited for 30 s if connectTimeout is off', async () => {
    const { url } = await serveFile(large, { etag: null });
    const client = using(createClient({ maxConnections: 1, connectTimeout: 0 }));
    using(await client.open(url));
    const waiting = failure(client.open(url));
    const now = performance.now.bind(performance);
    const start = now();
    vi.spyOn(performance, 'now').mockImplementation(() => start + (now() - start) * 100);
    expect((await waiting).message).toMatch(/maxConnections.* 30000 ms/);
    expect(performance.now() - start).toBeGreaterThan(29_000);
  });

  test('gives it up to its own far read', async () => {
    hurryClock();
    const client = using(createClient({ maxConnections: 1 }));
    const io = await client.open((await serveFile(large, (index) => index === 0 && { stallAfter: MiB })).url);
    expectBytes(await io.readAt(11 * MiB, 10), large.subarray(11 * MiB, 11 * MiB + 10));
  });

  test('that can’t resume keeps it, and the wait ends in a TimeoutError that is not retried', async () => {
    const server = await serveFile(large, { etag: null });
    const onRetry = vi.fn();
    const client = using(createClient({ maxConnections: 1, onRetry }));
    const io = await client.open(server.url);
    const options = { connectTimeout: 500 };
    const errors = await Promise.all(
      [
        client.open(server.url, options),
        client.download(server.url, { ...options, connections: 2 }),
        client.part(server.url, -5, undefined, options),
        client.uploadParts(large, () => server.url, options).catch(({ cause }) => Promise.reject(cause)),
      ].map(failure),
    );
    for (const error of errors) {
      expect(error).toBeInstanceOf(TimeoutError);
      expect(error.message).toContain('maxConnections');
    }
    expect(onRetry).not.toHaveBeenCalled();
    expectBytes(await io.read(), large);
    expect(server.requests).toHaveLength(1);
  });
});

test.each([
  ['awaiting a reply', (response) => setTimeout(() => response.end(), 1200), {}],
  ['awaiting a body', (response) => response.write('a') && setTimeout(() => response.end(), 1200), {}],
  ['held back by a rate', (response) => response.end(Buffer.alloc(200_000)), { maxBytesPerSecond: 100_000 }],
])('waiting counts toward no timeout while a connection is %s', async (_, answer, options) => {
  const { url } = await serve(({ url }, response) =>
    url === '/slow' ? answer(response) : response.end('a'),
  );
  const client = using(createClient({ maxConnections: 1 }));
  const slow = client.open(`${url}/slow`, options).then((io) => io.read());
  const waiting = await client.open(url, { connectTimeout: 500, readTimeout: 500, retries: 0 });
  expect(await text(waiting.read())).toBe('a');
  await slow;
});

test.each([{ rewindable: false }, { rewindable: true }, { rewindable: true, connections: 4 }])(
  'one connection serves an upload and the reader that feeds it, with %j',
  async (options) => {
    const [file, store] = [await serveFile(large), await serveStore()];
    const peak = peakOf(file, store);
    const client = using(createClient({ maxConnections: 1, connectTimeout: 3000 }));
    await client.uploadParts(await client.open(file.url, options), store.sign, { partSize: 1.5 * MiB });
    expectBytes(store.joined(), large);
    expect(peak()).toBe(1);
  },
);

describe('bad uses', () => {
  test.each([0, -1, 1.5, NaN, '2'])('%j is refused', (maxConnections) => {
    expect(() => createClient({ maxConnections })).toThrow(/maxConnections must be/);
  });

  test('a dispatcher is a TypeError, as a default and on a call', async () => {
    const [dispatcher, { url }] = [new Agent(), await serveFile('a')];
    const refusal = { name: 'TypeError', message: expect.stringContaining('maxConnections') };
    expect(() => createClient({ maxConnections: 1, dispatcher })).toThrow(expect.objectContaining(refusal));
    await expect(using(createClient({ maxConnections: 1 })).open(url, { dispatcher })).rejects.toMatchObject(
      refusal,
    );
  });

  test('a plain call is told where the option belongs, and a client is told nothing', async () => {
    const { url } = await serveFile('a');
    const warningsOf = async (call) => (await runProgram(`await (await ${call}).close();`)).stderr;
    expect(await warningsOf(`lib.open('${url}', { maxConnections: 1 })`)).toContain(
      'createClient({ maxConnections })',
    );
    expect(await warningsOf(`lib.createClient({ maxConnections: 1 }).open('${url}')`)).toBe('');
  });
});

test('later ranges of a URL that once redirected wait their turn', async () => {
  let late;
  const server = await serve((request, response, index) => {
    if (request.url === '/') return response.writeHead(302, { location: '/file' }).end();
    if (index === 3) late = client.part(`${server.url}/late`, 0, 0);
    setTimeout(sendFile, 10, request, response, large);
  });
  const client = using(createClient({ maxConnections: 1 }));
  const io = await client.open(server.url, { probe: 100, connections: 4 });
  await io.read(10);
  await times(30, (index) => io.readAt((index + 1) * 300_000, 100));
  await late;
  expect(server.requests.findIndex(({ url }) => url === '/late')).toBeLessThan(8);
});
