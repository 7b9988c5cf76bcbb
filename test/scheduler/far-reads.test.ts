// A reader never waits on its own first reply, where a server or dispatcher has no connection to spare.
import { open } from 'chunked-io';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MiB, expectBytes, hurryClock, noise, onClock, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendFile, sendTrickle, serve, serveFile, serveInTurn } from '../support/servers.js';

const bytes = noise(24 * MiB);
const FAR = 20 * MiB;

describe('a far read does not wait behind the unread first reply', () => {
  const farReads = {
    readAt: (io) => io.readAt(FAR, 99),
    seek: (io) => io.seek(FAR).then(() => io.read(99)),
  };

  test.each([
    ['readAt', {}],
    ['readAt', { maxCacheSize: 0 }],
    ['seek', { rewindable: false, connections: 4 }],
  ])('%s with %o reads on in the first reply, so a single-use URL works', async (method, options) => {
    const { url } = await serveInTurn((request, response, index) =>
      index === 0 ? sendFile(request, response, bytes) : response.writeHead(403).end(),
    );
    const io = using(await open(url, { ...options, readTimeout: 0 }));
    expectBytes(await farReads[method](io), bytes.subarray(FAR, FAR + 99));
  });

  test.each([
    ['is slow', 'readAt', (request, response) => sendTrickle(request, response, bytes, MiB)],
    ['has stalled', 'seek', (request, response) => sendFile(request, response, bytes, { stallAfter: MiB })],
  ])('the first reply is closed if it %s, under %s', async (_, method, first) => {
    hurryClock();
    const { url } = await serveInTurn((request, response, index) =>
      index === 0 ? first(request, response) : sendFile(request, response, bytes),
    );
    const { fallbacks, options: listener } = listening();
    const io = using(await open(url, { readTimeout: 0, retries: 0, ...listener }));
    expectBytes(await farReads[method](io), bytes.subarray(FAR, FAR + 99));
    await io.rewind();
    expectBytes(await io.read(2 * MiB), bytes.subarray(0, 2 * MiB));
    expect(fallbacks()).toEqual(['connection-needed']);
  });

  test('the first reply is kept for a single-use URL whose server is slow to refuse the range', async () => {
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
