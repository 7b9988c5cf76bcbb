// How long a server that goes down in mid-transfer is waited for by default.
import { ConnectionError, uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read, saved } from '../support/calls.js';
import { MiB, clock, expectBytes, failure, noise } from '../support/data.js';
import { sendFile, serve, serveFile, serveStore } from '../support/servers.js';

const bytes = noise(4 * MiB);

describe('an outage', () => {
  /** After its first reply, resets every request for so long on the retry clock. */
  function outage(length) {
    let until;
    return (response, index) =>
      index > 0 &&
      clock.now() < (until ??= clock.now() + length) &&
      Boolean(response.socket.resetAndDestroy());
  }
  const serveThrough = (length, style, isDown = outage(length)) =>
    serve(
      (request, response, index) =>
        isDown(response, index) ||
        sendFile(request, response, bytes, { ...style, ...(index === 0 && { breakAfter: MiB }) }),
    );

  test.each([2000, 25_000])('of %i ms in mid-transfer is waited out', async (length) => {
    for (const options of [{}, { connections: 4 }])
      expectBytes(await saved((await serveThrough(length)).url, options), bytes);
    expectBytes(await read((await serveThrough(length)).url), bytes);
    const isDown = outage(length);
    const store = await serveStore(({ response, index }) => isDown(response, index));
    await uploadParts(bytes, store.sign, { partSize: MiB, concurrency: 1 });
    expectBytes(store.joined(), bytes);
  });

  test('after a probe whose bytes were not read is waited out', async () => {
    expectBytes(await read((await serveThrough(2000)).url, { probe: -22 }), bytes);
  });

  test.each([{}, { connections: 4 }])('that lasts is given 30 s, with %j', async (options) => {
    const start = clock.now();
    await expect(saved((await serveThrough(Infinity)).url, options)).rejects.toThrow(ConnectionError);
    expect(Math.round((clock.now() - start) / 10_000)).toBe(3);
  });

  test.each([
    ['retries is set', {}, { retries: 3 }, 4],
    ['nothing can resume', { etag: null }, {}, 4],
  ])('gets the usual tries where %s', async (_, style, options, requests) => {
    const server = await serveThrough(Infinity, style);
    await expect(saved(server.url, options)).rejects.toThrow(ConnectionError);
    expect(server.requests).toHaveLength(requests);
  });

  test('gets the usual tries before any part is stored, and so does an error status at any time', async () => {
    const store = await serveStore(({ response }) => response.destroy());
    await failure(uploadParts(Buffer.from('a'), store.sign));
    const server = await serveFile(bytes, (index) => (index ? { status: 503 } : { breakAfter: MiB }));
    await failure(read(server.url));
    expect([store.requests.length, server.requests.length]).toEqual([4, 5]);
  });
});
