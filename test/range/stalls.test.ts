// A reader never waits on itself, or on one slow connection, and a stream takes few requests.
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { ChunkedIO, open } from 'chunked-io';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { KiB, MiB, expectBytes, hurryClock, noise, onClock, using } from '../support/data.js';
import { sendFile, serve, serveFile, serveInTurn } from '../support/servers.js';

const bytes = noise(24 * MiB);
const FAR = 20 * MiB;

function listening() {
  const reasons = [];
  return { reasons, onEvent: ({ type, reason }) => type === 'fallback' && reasons.push(reason) };
}

describe.each([
  ['toReadable()', (io) => buffer(io.toReadable())],
  ['toWebStream()', (io) => buffer(io.toWebStream())],
  ['decompressed()', (io) => using(io.decompressed({ rewindable: false })).read()],
])('%s', (_, drain) => {
  const content = bytes.subarray(0, 6 * MiB);

  test.each([1, 4])('takes growing ranges of a range source, on %i connections', async (connections) => {
    const seen = { lengths: [], open: 0, peak: 0 };
    async function range(from, to) {
      seen.lengths.push(to - from + 1);
      seen.peak = Math.max(seen.peak, ++seen.open);
      await new Promise(setImmediate);
      seen.open--;
      return content.subarray(from, to + 1);
    }
    expectBytes(await drain(ChunkedIO.fromRanges({ size: content.length, range }, { connections })), content);
    expect([seen.lengths[0], seen.lengths.length <= 3 + connections, seen.peak > 1]).toEqual([
      64 * KiB,
      true,
      connections > 1,
    ]);
  });

  test.each([
    ['a probe of the start', { probe: 4100 }, 0],
    ['a probe of the end', { probe: -4100 }, 0],
    ['a far seek', {}, MiB],
  ])('takes one more request after %s', async (_, options, from) => {
    const server = await serveFile(content);
    const io = await open(server.url, options);
    await io.seek(from);
    expectBytes(await drain(io), content.subarray(from));
    expect(server.requests).toHaveLength(2);
  });
});

test('a stream takes over the connection of a probe that is still arriving', async () => {
  const content = bytes.subarray(0, MiB);
  const server = await serve((request, response, index) => {
    sendFile(request, response, content, { stallAfter: index === 0 ? 99 : undefined });
    if (index === 0) finish = () => response.end(content.subarray(99 - 9999));
  });
  let finish;
  const streamed = buffer((await open(server.url, { probe: -9999 })).toReadable());
  setTimeout(finish, 20);
  expectBytes(await streamed, content);
  expect(server.connections()).toBe(1);
});

test('a compressed file is fetched side by side after a probe', async () => {
  const server = await serveFile(gzipSync(bytes.subarray(0, 6 * MiB), { level: 0 }));
  const io = using((await open(server.url, { probe: 99, connections: 4 })).decompressed());
  expectBytes(await io.read(), bytes.subarray(0, 6 * MiB));
  expect(server.requests.length).toBeOneOf([5, 6]);
});

/** Sends the head of a reply and `fast` bytes, and then 400 bytes every 50 ms. */
function trickle(request, response, fast) {
  sendFile(request, response, bytes, { stallAfter: fast });
  let at = Number(/\d+/.exec(request.headers.range ?? '0')) + fast;
  const timer = setInterval(() => response.write(bytes.subarray(at, (at += 400))), 50);
  response.on('close', () => clearInterval(timer));
}

test.each([
  ['the first, from its start', 0, 400],
  ['the first, later on', 0, 300 * KiB],
  ['an extra one', 2, 99 * KiB],
  ['the last one', 7, 99 * KiB],
])('an idle connection takes over from one that slows to a trickle: %s', async (_, slow, fast) => {
  const { url } = await serve((request, response, index) =>
    index === slow
      ? trickle(request, response, fast)
      : sendFile(request, response, bytes, { stallAfter: index ? undefined : 4 * MiB }),
  );
  const { reasons, onEvent } = listening();
  const io = using(await open(url, { connections: 8, rewindable: false, readTimeout: 0, onEvent }));
  expectBytes(await buffer(io), bytes);
  expect(reasons).toContain('timeout');
});

test('a range that does not match is given up with an event', async () => {
  const { url } = await serve((request, response, index) => {
    if (index > 0) return sendFile(request, response, noise(2 * MiB, 2));
    sendFile(request, response, bytes.subarray(0, 2 * MiB), { stallAfter: 1.5 * MiB });
    finish = () => response.end(bytes.subarray(1.5 * MiB, 2 * MiB));
  });
  let finish;
  const onEvent = ({ reason }) => reason === 'range-unusable' && finish();
  expectBytes(await using(await open(url, { connections: 4, onEvent })).read(), bytes.subarray(0, 2 * MiB));
});

test.each([
  ['a far read', {}],
  ['connections', { connections: 2 }],
])('%s on a file with no validator says once that it reads through', async (_, options) => {
  const { reasons, onEvent } = listening();
  const io = using(
    await open((await serveFile(bytes.subarray(0, MiB), { etag: null })).url, { ...options, onEvent }),
  );
  for (const at of [400 * KiB, 900 * KiB]) await io.readAt(options.connections ? 0 : at, 9);
  expect(reasons).toEqual(['no-validator']);
});

describe('a far read does not wait behind the unread first reply', () => {
  const farReads = {
    readAt: (io) => io.readAt(FAR, 99),
    seek: (io) => io.seek(FAR).then(() => io.read(99)),
  };

  test.each([
    ['readAt', {}],
    ['readAt', { maxCacheSize: 0 }],
    ['seek', { rewindable: false, connections: 4 }],
  ])('%s with %o reads on in it, so a single-use URL works', async (method, options) => {
    const { url } = await serveInTurn((request, response, index) =>
      index === 0 ? sendFile(request, response, bytes) : response.writeHead(403).end(),
    );
    const io = using(await open(url, { ...options, readTimeout: 0 }));
    expectBytes(await farReads[method](io), bytes.subarray(FAR, FAR + 99));
  });

  test.each([
    ['is slow', 'readAt', (request, response) => trickle(request, response, MiB)],
    ['has stalled', 'seek', (request, response) => sendFile(request, response, bytes, { stallAfter: MiB })],
  ])('it is closed if it %s, under %s', async (_, method, first) => {
    hurryClock();
    const { url } = await serveInTurn((request, response, index) =>
      index === 0 ? first(request, response) : sendFile(request, response, bytes),
    );
    const { reasons, onEvent } = listening();
    const io = using(await open(url, { readTimeout: 0, retries: 0, onEvent }));
    expectBytes(await farReads[method](io), bytes.subarray(FAR, FAR + 99));
    await io.rewind();
    expectBytes(await io.read(2 * MiB), bytes.subarray(0, 2 * MiB));
    expect(reasons).toEqual(['connection-needed']);
  });

  test('it is kept for a single-use URL whose server is slow to refuse the range', async () => {
    let first;
    const { url } = await serve(async (request, response, index) => {
      if (index === 0) return sendFile(request, (first = response), bytes, { stallAfter: MiB });
      await refusing;
      response.writeHead(403).end();
      first.end(bytes.subarray(MiB));
    });
    const io = using(await open(url, { readTimeout: 0 }));
    const refusing = new Promise((resolve) => setTimeout(resolve, 1100));
    expectBytes(await farReads.readAt(io), bytes.subarray(FAR, FAR + 99));
  });

  test('four readers share a dispatcher of four connections', async () => {
    hurryClock();
    const { url } = await serveFile(bytes, (index) => index < 2 && { stallAfter: MiB });
    const dispatcher = new Agent({ connections: 4 });
    onTestFinished(() => dispatcher.destroy());
    const readers = await Promise.all([0, 1, 2, 3].map(async () => using(await open(url, { dispatcher }))));
    for (const got of await Promise.all(readers.map(farReads.readAt)))
      expectBytes(got, bytes.subarray(FAR, FAR + 99));
  });

  test('a reply that can’t go on by range keeps its connection of a dispatcher', async () => {
    hurryClock();
    const { url, requests } = await serve((_, response) =>
      response
        .writeHead(200, { etag: '"1"', 'accept-ranges': 'none', 'content-length': bytes.length })
        .end(bytes),
    );
    const dispatcher = new Agent({ connections: 1 });
    onTestFinished(() => dispatcher.destroy());
    const first = using(await open(url, { dispatcher }));
    const second = open(url, { dispatcher }).then(async (io) => using(io).read());
    await onClock(25_000);
    expectBytes(await first.read(), bytes);
    expectBytes(await second, bytes);
    expect(requests).toHaveLength(2);
  });
});
