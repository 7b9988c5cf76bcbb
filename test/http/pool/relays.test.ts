// A request that is fed by a reader never takes the connection that its source needs.
import { buffer } from 'node:stream/consumers';
import { ChunkedIO, TimeoutError, createClient, open, part } from 'chunked-io';
import { Agent } from 'undici';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { MiB, expectBytes, failure, fileOf, hurryClock, noise, sha256, using } from '../../support/data.js';
import { sendFile, serve } from '../../support/servers.js';

const bytes = noise(6 * MiB);
const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

/** Serves the file, and answers a PUT with its body's digest. */
const serveBoth = () =>
  serve(async (request, response) =>
    request.method === 'GET'
      ? sendFile(request, response, bytes)
      : response.end(sha256(await buffer(request))),
  );

const LIMITS = {
  maxConnections: (count) => using(createClient({ maxConnections: count })),
  'a capped Agent'(count) {
    const dispatcher = new Agent({ connections: count });
    onTestFinished(() => dispatcher.destroy());
    return using(createClient({ dispatcher }));
  },
};
const BODIES = { 'a reader': (io) => io, 'its stream': (io) => io.toReadable() };
const put = async (client, url, body) =>
  String(await (await client.open(url, { method: 'PUT', body })).read());

beforeEach(() => hurryClock());

describe.each(Object.keys(LIMITS))('under %s', (limit) => {
  test.each([
    [8, 8, 'a reader'],
    [2, 2, 'its stream'],
    [3, 2, 'a reader'],
  ])('%i relays finish on %i connections, each fed by %s', async (relays, connections, body) => {
    const [{ url }, client] = [await serveBoth(), LIMITS[limit](connections)];
    const sources = await times(relays, () => client.open(url, { rewindable: false }));
    const digests = await Promise.all(sources.map((io) => put(client, url, BODIES[body](io))));
    expect(digests).toEqual(Array(relays).fill(sha256(bytes)));
  });

  test.each([true, false])(
    'four copies by uploadParts() finish on four connections, with rewindable: %s',
    async (rewindable) => {
      const [{ url }, client] = [await serveBoth(), LIMITS[limit](4)];
      const copies = await times(4, async () =>
        client.uploadParts(await client.open(url, { rewindable }), ({ number }) => `${url}/${number}`, {
          partSize: MiB,
          concurrency: 2,
        }),
      );
      const expected = [0, 1, 2, 3, 4, 5].map((at) => sha256(bytes.subarray(at * MiB, (at + 1) * MiB)));
      for (const parts of copies) expect(parts.map(({ response }) => response.body)).toEqual(expected);
    },
  );

  test('a relay on one connection fails with an error that names the cause, and does not hang', async () => {
    const [{ url }, client] = [await serveBoth(), LIMITS[limit](1)];
    const error = await failure(put(client, url, await client.open(url, { probe: 9 })));
    expect([error instanceof TimeoutError, error.message]).toEqual([
      true,
      expect.stringContaining('got no connection'),
    ]);
  });

  test('so does a relay on two, of which a reader that cannot resume keeps one', async () => {
    const { url } = await serve((request, response) => {
      if (request.method === 'PUT') request.resume();
      else if (request.url.endsWith('plain')) response.end(bytes);
      else sendFile(request, response, bytes);
    });
    const client = LIMITS[limit](2);
    await client.open(`${url}?plain`);
    const error = await failure(put(client, url, await client.open(url, { probe: 9 })));
    expect(error.message).toContain('got no connection');
  });
});

// An Agent drops an origin from its stats when a connection closes, though requests may still be queued for it.
test('a relay on one connection fails too if the dispatcher stops showing its queue', async () => {
  const [{ url }, agent] = [await serveBoth(), new Agent({ connections: 1 })];
  onTestFinished(() => agent.destroy());
  let [relaying, forgotten] = [false, false];
  const dispatcher = {
    get stats() {
      return forgotten ? {} : agent.stats;
    },
    dispatch(options, handler) {
      if (relaying) queueMicrotask(() => (forgotten = true));
      relaying ||= options.method === 'PUT';
      return agent.dispatch(options, handler);
    },
  };
  const client = using(createClient({ dispatcher }));
  const error = await failure(put(client, url, await client.open(url, { probe: 9 })));
  expect(error.message).toContain('needs a second connection');
});

test('streams that wait for each other still all get a connection beside an open reader', async () => {
  const [{ url }, client] = [await serveBoth(), LIMITS.maxConnections(2)];
  await client.open(url, { probe: 9 });
  let [started, release] = [0];
  const bothStarted = new Promise((resolve) => (release = resolve));
  async function* branch() {
    yield 'a';
    if (++started === 2) release();
    await bothStarted;
  }
  expect(await times(2, () => put(client, url, branch()))).toEqual([sha256('a'), sha256('a')]);
});

test('a relay takes the connection of another idle reader before that of its own source', async () => {
  const [server, client] = [await serveBoth(), LIMITS.maxConnections(2)];
  const source = await client.open(`${server.url}/source`);
  await client.open(`${server.url}/idle`);
  expect(await put(client, server.url, source)).toBe(sha256(bytes));
  expect(server.requests.filter(({ url }) => url === '/source')).toHaveLength(1);
});

describe('a reader as a body', () => {
  async function framingOf(body, headers, send = open) {
    const server = await serveBoth();
    expectBytes(
      await using(await send(server.url, { method: 'PUT', body, headers })).read(),
      Buffer.from(sha256('cdef')),
    );
    const [{ headers: sent }] = server.requests;
    return sent['content-length'] ?? sent['transfer-encoding'];
  }
  const rest = async () => {
    const io = await part(fileOf('abcdef'), 1);
    await io.read(1);
    return io;
  };

  test('is sent with the length of what is left of it', async () =>
    expect(await framingOf(await rest())).toBe('4'));

  test('is sent in chunks if its size is unknown, or the caller says so', async () => {
    const chunked = { 'Transfer-Encoding': 'chunked' };
    expect(await framingOf(new ChunkedIO(['cd', 'ef']))).toBe('chunked');
    expect(await framingOf(await rest(), chunked)).toBe('chunked');
    expect(await framingOf(await rest(), chunked, using(createClient()).open)).toBe('chunked');
  });

  test('is held to a Content-Length of the caller’s own', async () => {
    await expect(framingOf(await rest(), { 'content-length': 9 })).rejects.toThrow(/declared as 9/);
  });
});

test('FormData as a body is refused by name, before any request', async () => {
  const server = await serveBoth();
  await expect(open(server.url, { method: 'POST', body: new FormData() })).rejects.toThrow(
    /can't be FormData/,
  );
  expect(server.requests).toEqual([]);
});
