// maxBytesPerSecond. A busy machine only makes a transfer slower, so these tests bound it from that side alone.
import { gzipSync } from 'node:zlib';
import { ClosedError, createClient, download, open, uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read, readPart, saved } from '../../support/calls.js';
import { KiB, MiB, eventually, expectBytes, failure, noise, using } from '../../support/data.js';
import { serve, serveFile, serveStore } from '../../support/servers.js';

const RATE = 2 * MiB;
const bytes = noise(RATE * 0.6);

/** The work moves `total` bytes, and must take as long as that does at the rate, less the burst. */
async function expectHeldBack(total, work, rate = RATE) {
  const start = performance.now();
  await work();
  expect(performance.now() - start).toBeGreaterThanOrEqual((total / rate - 0.25) * 1000);
}

describe('on a call', () => {
  const options = { maxBytesPerSecond: RATE };

  test.each([
    ['open', (url) => read(url, options)],
    ['part', (url) => readPart(url, 0, undefined, options)],
    ['download', (url) => saved(url, options)],
    ['download on four connections', (url) => saved(url, { ...options, connections: 4 })],
    ['open on four connections', (url) => read(url, { ...options, connections: 4 })],
  ])('bounds %s', async (_, fetch) => {
    const { url } = await serveFile(bytes);
    await expectHeldBack(bytes.length, async () => expectBytes(await fetch(url), bytes));
  });

  test('bounds the parts of an upload together', async () => {
    const store = await serveStore();
    await expectHeldBack(bytes.length, () =>
      uploadParts(bytes, store.sign, { ...options, partSize: 300 * KiB }),
    );
    expectBytes(store.joined(), bytes);
  });

  test('bounds what is sent and received together, a short string too', async () => {
    const body = 'x'.repeat(3000);
    const { url } = await serve((request, response) => request.resume().on('end', () => response.end(body)));
    await expectHeldBack(6000, () => read(url, { method: 'POST', body, maxBytesPerSecond: 10_000 }), 10_000);
  });

  test('counts bytes before they are inflated', async () => {
    const { url } = await serveFile(gzipSync(Buffer.alloc(4 * MiB)), {
      headers: { 'content-encoding': 'gzip' },
    });
    expect((await read(url, { maxBytesPerSecond: 20_000 })).length).toBe(4 * MiB);
  });

  test('saves up no more than the burst while a reader pauses', async () => {
    const io = using(await open((await serveFile(bytes)).url, options));
    await new Promise((resolve) => setTimeout(resolve, 600));
    await expectHeldBack(bytes.length, () => io.read());
  });

  test('counts no time held back toward readTimeout', async () => {
    const slow = { maxBytesPerSecond: 1.5, readTimeout: 400, retries: 0 };
    const [file, store] = [await serveFile('ab'), await serveStore()];
    await Promise.all([read(file.url, slow), uploadParts(Buffer.from('ab'), store.sign, slow)]);
    expect(store.texts()).toEqual(['ab']);
  });

  test('lets the text of a refusal through whole', async () => {
    const body = 'x'.repeat(5000);
    const { url } = await serve((_, response) => response.writeHead(403).end(body));
    await expect(open(url, { maxBytesPerSecond: 10 })).rejects.toMatchObject({ body });
  });
});

describe('on a client', () => {
  test('bounds all its calls together, whatever their own limits are', async () => {
    const [file, store] = [await serveFile(bytes), await serveStore()];
    const client = using(createClient({ maxBytesPerSecond: 2 * RATE }));
    const both = () =>
      Promise.all([
        client.download(file.url, { maxBytesPerSecond: Infinity }).then(using),
        client.uploadParts(bytes, store.sign, { maxBytesPerSecond: 100 * RATE }),
      ]);
    await expectHeldBack(2 * bytes.length, both, 2 * RATE);
  });

  test('applies a call’s lower limit as well', async () => {
    const { url } = await serveFile(bytes);
    const client = using(createClient({ maxBytesPerSecond: 100 * RATE }));
    await expectHeldBack(bytes.length, () => client.download(url, { maxBytesPerSecond: RATE }).then(using));
  });

  test('is shared by calls, and not by connections', async () => {
    const { url } = await serveFile(noise(16 * MiB));
    const client = createClient({ maxBytesPerSecond: MiB });
    const moved = [0, 0];
    const calls = [1, 6].map((connections, index) =>
      failure(
        client.download(url, { connections, onProgress: ({ transferred }) => (moved[index] = transferred) }),
      ),
    );
    await eventually(() => expect(Math.min(...moved)).toBeGreaterThan(200 * KiB));
    const before = [...moved];
    await eventually(() => expect(moved[0] - before[0]).toBeGreaterThan(400 * KiB));
    const ratio = (moved[1] - before[1]) / (moved[0] - before[0]);
    await client.close();
    expect(ratio).toBeGreaterThan(0.5);
    expect(ratio).toBeLessThan(2);
    for (const error of await Promise.all(calls)) expect(error).toBeInstanceOf(ClosedError);
  });
});

test.each([
  ['download', (url, options) => download(url, options)],
  ['open', read],
  ['uploadParts', (url, options) => uploadParts(bytes, () => url, options)],
])('an abort ends %s while it is held back', async (_, call) => {
  const server = await serveFile('x'.repeat(1000));
  const signal = AbortSignal.timeout(300);
  expect(await failure(call(server.url, { maxBytesPerSecond: 1, signal }))).toBe(signal.reason);
});

test.each([0, -1, NaN, '100', null])('%j is refused', async (maxBytesPerSecond) => {
  const server = await serveFile('a');
  expect(() => createClient({ maxBytesPerSecond })).toThrow(/maxBytesPerSecond must be/);
  await expect(open(server.url, { maxBytesPerSecond })).rejects.toThrow(/maxBytesPerSecond must be/);
  expect(server.requests).toEqual([]);
});

test('an abort ends a call that is held back before it has a reader', async () => {
  const { url } = await serveFile(noise(50_000));
  const signal = AbortSignal.timeout(1000);
  expect(await failure(open(url, { appendOnly: true, maxBytesPerSecond: 1, signal }))).toBe(signal.reason);
}, 10_000);

test('bytes that come and are dropped unread count too', async () => {
  const length = 100_000;
  const { url } = await serveFile(noise(length));
  const client = using(createClient({ maxBytesPerSecond: 5 * length }));
  async function sniffAll() {
    for (let round = 0; round < 8; round++) {
      const io = await client.open(url);
      await io.read(10);
      await io.close();
    }
  }
  await expectHeldBack(5 * length, sniffAll, 5 * length);
});
