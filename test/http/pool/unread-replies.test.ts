// Our own unread replies never block our own requests, and are given up only where they do.
import { open as openFile } from 'node:fs/promises';
import { get } from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { createClient, download, open } from 'chunked-io';
import { Agent, Pool, RetryAgent } from 'undici';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  MiB,
  clock,
  eventually,
  expectBytes,
  folder,
  hurryClock,
  noise,
  onClock,
  using,
} from '../../support/data.js';
import { sendFile, serve, serveFile, serveInTurn, serveTls, slowToAccept } from '../../support/servers.js';

const bytes = noise(12 * MiB);
const FAR = 11 * MiB;
const farBytes = bytes.subarray(FAR, FAR + 10);
/** A first reply that can't be read through. */
const stuckUnlessRanged = ({ headers }) => (headers.range ? {} : { stallAfter: MiB });

function agent(options) {
  const dispatcher = new Agent(options);
  onTestFinished(() => dispatcher.destroy());
  return dispatcher;
}

/** A reply whose faults make it stall keeps the worker until it is closed. */
const serveWithOneWorker = (faultsOf) =>
  serveInTurn((request, response) => sendFile(request, response, bytes, faultsOf(request)));

beforeEach(() => hurryClock());

test('a server with one worker gets that worker back from the first reply for a far read', async () => {
  const server = await serveWithOneWorker(stuckUnlessRanged);
  const io = using(await open(server.url, { retries: 0, readTimeout: 10_000 }));
  expectBytes(await io.readAt(FAR, 10), farBytes);
  expectBytes(await io.read(), bytes);
});

test('a server with one worker gets that worker back from a range that is half read', async () => {
  let stalled = false;
  const server = await serveWithOneWorker(({ headers }) => {
    const [from, to] = headers.range.match(/\d+/g).map(Number);
    return !stalled && (stalled = !(to - from < MiB)) ? { stallAfter: MiB / 2 } : {};
  });
  const io = using(await open(server.url, { probe: 1, retries: 0, readTimeout: 10_000 }));
  while (!stalled) await io.read(10_000);
  expectBytes(await io.readAt(FAR, 10), farBytes);
  const { pos } = io;
  expectBytes(await io.read(), bytes.subarray(pos));
});

test('readers that fill a dispatcher make way for their own far reads', async () => {
  const { url } = await serveFile(bytes, (_, request) => stuckUnlessRanged(request));
  const dispatcher = agent({ connections: 4 });
  const readers = await Promise.all(
    [1, 2, 3, 4].map(() => open(url, { dispatcher, retries: 0 }).then(using)),
  );
  for (const far of await Promise.all(readers.map((io) => io.readAt(FAR, 10)))) expectBytes(far, farBytes);
});

test.each([1, 2])(
  'of %i readers that fill a dispatcher, one makes way for another call',
  async (connections) => {
    const [server, elsewhere] = [await serveFile(bytes), await serveFile(bytes)];
    const options = { dispatcher: agent({ connections }), retries: 0 };
    const readers = [];
    for (const { url } of [elsewhere, ...Array(connections + 1).fill(server)])
      readers.push(using(await open(url, options)));
    for (const io of readers.reverse()) expectBytes(await io.read(), bytes);
    expect([server.requests.length, elsewhere.requests.length]).toEqual([connections + 2, 1]);
  },
);

test('a slow server, or a slow handshake, takes nothing from another call', async () => {
  let requests = 0;
  const origin = await serveTls(async (request, response) => {
    requests++;
    if (request.url === '/slow') await onClock(13_000);
    sendFile(request, response, request.url === '/' ? bytes : 'a');
  });
  let delay = 0;
  const front = await slowToAccept(origin.port, () => onClock(delay));
  const url = `https://localhost:${front.port}`;
  const ways = [{ tls: origin.tls }, { dispatcher: agent({ connect: origin.tls }) }];
  const readers = await Promise.all(ways.map((way) => open(url, way).then(using)));
  delay = 13_000;
  await Promise.all(ways.map((way) => open(`${url}/slow`, way).then(using)));
  for (const io of readers) expectBytes(await io.read(), bytes);
  expect(requests).toBe(4);
});

/** Only the first request for `/once` is answered with the file, as on a URL that has expired since. */
function serveOnce(faults = {}) {
  let used = false;
  return serveFile(
    bytes,
    (_, { url }) => url === '/once' && (used ? { status: 403 } : ((used = true), faults)),
  );
}

/** A dispatcher that says nothing of its state, and is slow to connect once `slow.delay` is set. */
function slowToConnect() {
  const slow = { delay: 0 };
  const connect = ({ hostname, port }, done) =>
    onClock(slow.delay).then(() => {
      const socket = net.connect(port, hostname, () => done(null, socket));
    });
  return Object.assign(slow, { dispatcher: new RetryAgent(agent({ connect })) });
}

describe('a reader that lies unread keeps its reply', () => {
  test.each([
    ['its own origin', 2000],
    ['its own origin', 8000],
    ['another origin', 13_000],
  ])('while another call connects to %s for %i ms', async (where, delay) => {
    const [server, elsewhere] = [await serveOnce(), await serveFile('a')];
    const slow = slowToConnect();
    const io = using(await open(`${server.url}/once`, { dispatcher: slow.dispatcher }));
    await onClock(11_000);
    slow.delay = delay;
    using(await open((where === 'another origin' ? elsewhere : server).url, { dispatcher: slow.dispatcher }));
    expectBytes(await io.read(), bytes);
  });

  test('while the queue moves through the dispatcher’s other connection', async () => {
    const server = await serveOnce();
    const { url } = await serve(async (request, response) => {
      if (request.url === '/slow') return onClock(3000).then(() => response.end());
      get(server.url + request.url, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      );
    });
    const dispatcher = agent({ connections: 2 });
    const io = using(await open(`${url}/once`, { dispatcher }));
    await Promise.all(Array.from({ length: 6 }, () => open(`${url}/slow`, { dispatcher }).then(using)));
    expectBytes(await io.read(), bytes);
  });

  test.each([
    ['a dispatcher', () => ({ open, options: { dispatcher: agent({ connections: 1 }) } })],
    ['maxConnections', () => ({ open: using(createClient({ maxConnections: 1 })).open })],
  ])('while its own prefetches wait for %s', async (_, limit) => {
    const { open, options } = limit();
    const io = using(await open(`${(await serveOnce()).url}/once`, { ...options, connections: 4 }));
    const start = await io.read(MiB);
    await onClock(35_000);
    expectBytes(Buffer.concat([start, await io.read()]), bytes);
  });
});

test('a reader that pauses for less than the deadline keeps its connection of a dispatcher', async () => {
  const { url } = await serveOnce();
  const dispatcher = agent({ connections: 1 });
  const io = using(await open(`${url}/once`, { dispatcher }));
  const second = open(url, { dispatcher }).then(using);
  const chunks = [];
  for (let chunk; (chunk = await io.read(2 * MiB)); await onClock(3000)) chunks.push(chunk);
  expectBytes(Buffer.concat(chunks), bytes);
  await second;
});

test.each([
  ['a dispatcher', () => ({ download, options: { dispatcher: agent({ connections: 1 }) } })],
  ['maxConnections', () => ({ download: using(createClient({ maxConnections: 1 })).download })],
])('a download that waits for its disk keeps its connection under %s', async (_, limit) => {
  const { download, options } = limit();
  const { url } = await serveOnce();
  const handle = await openFile(join(folder(), 'sample'), 'w');
  const { writev } = handle;
  const stall = vi.spyOn(Object.getPrototypeOf(handle), 'writev').mockImplementationOnce(async function (
    ...args
  ) {
    await onClock(35_000);
    return writev.apply(this, args);
  });
  onTestFinished(() => stall.mockRestore());
  await handle.close();
  const first = download(`${url}/once`, options).then(using);
  await eventually(() => expect(stall).toHaveBeenCalled());
  const files = await Promise.all([first, download(url, options).then(using)]);
  expect(files.map(({ size }) => size)).toEqual([bytes.length, bytes.length]);
});

test('a Pool has one queue, so a reader makes way for a call that names another origin', async () => {
  const [server, elsewhere] = [await serveFile(bytes), await serveFile('')];
  const dispatcher = new Pool(server.url, { connections: 1 });
  onTestFinished(() => dispatcher.destroy());
  const readers = [];
  for (const { url } of [server, elsewhere]) readers.push(using(await open(url, { dispatcher })));
  for (const io of readers.reverse()) expectBytes(await io.read(), bytes);
});

test.each([
  ['by range', {}, 0, 5000],
  ['from byte 0', { ranges: false, headers: { 'accept-ranges': 'none' } }, 10_000, Infinity],
])('under maxConnections, a reader that goes on %s makes way in its time', async (_, faults, least, most) => {
  const { url } = await serveFile(bytes, faults);
  const client = using(createClient({ maxConnections: 1 }));
  const first = await client.open(url);
  const start = clock.now();
  let waited;
  const second = await client.open(url, {
    onEvent: ({ type }) => type === 'request' && (waited = clock.now() - start),
  });
  expect([waited >= least, waited < most]).toEqual([true, true]);
  for (const io of [second, first]) expectBytes(await io.read(), bytes);
});
