// Our own unread replies never block our own requests.
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from 'chunked-io';
import { Agent } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { MiB, expectBytes, noise, using } from '../support/data.js';
import { listen, sendFile, serve, serveFile, serveTls } from '../support/servers.js';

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

/** Answers one request at a time. A reply whose faults make it stall keeps the worker until it is closed. */
function serveWithOneWorker(faultsOf) {
  let worker = Promise.resolve();
  return serve((request, response) => {
    const closed = once(response, 'close');
    worker = worker.then(() => (sendFile(request, response, bytes, faultsOf(request)), closed));
  });
}

test('a server with one worker gets it back from the first reply for a far read', async () => {
  const server = await serveWithOneWorker(stuckUnlessRanged);
  const io = using(await open(server.url, { retries: 0, readTimeout: 10_000 }));
  expectBytes(await io.readAt(FAR, 10), farBytes);
  expectBytes(await io.read(), bytes);
});

test('and from a range that is half read', async () => {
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
    if (request.url === '/slow') await sleep(2200);
    sendFile(request, response, request.url === '/' ? bytes : 'a');
  });
  let delay = 0;
  const front = await listen(
    net.createServer((socket) =>
      setTimeout(() => {
        const upstream = net.connect(origin.port, '127.0.0.1').on('error', () => socket.destroy());
        socket
          .on('close', () => upstream.destroy())
          .pipe(upstream)
          .pipe(socket);
      }, delay),
    ),
  );
  const url = `https://localhost:${front.port}`;
  const ways = [{ tls: origin.tls }, { dispatcher: agent({ connect: origin.tls }) }];
  const readers = await Promise.all(ways.map((way) => open(url, way).then(using)));
  delay = 2200;
  await Promise.all(ways.map((way) => open(`${url}/slow`, way).then(using)));
  for (const io of readers) expectBytes(await io.read(), bytes);
  expect(requests).toBe(4);
});
