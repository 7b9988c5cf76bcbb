// What a server says beside its refusal, or before its reply, is put to use.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { download } from 'chunked-io';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, failure, folder, hurryClock, noise } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const bytes = noise(MiB);

describe('a range that reaches past the end, and gets a 416 with the size', () => {
  const FROM = MiB - 10_000;
  const serveStrictly = (answerCut = sendFile) =>
    serve((request, response) => {
      const to = Number(request.headers.range?.split('-')[1] ?? 0);
      if (to >= MiB) return response.writeHead(416, { 'content-range': `bytes */${MiB}` }).end();
      return (request.headers.range ? answerCut : sendFile)(request, response, bytes);
    });

  test('is cut, and asked again, at no retry’s cost', async () => {
    const server = await serveStrictly();
    expectBytes(await readPart(server.url, FROM, 2 * MiB, { retries: 0 }), bytes.subarray(FROM));
    expect(server.ranges()).toEqual([`bytes=${FROM}-${2 * MiB}`, `bytes=${FROM}-${MiB - 1}`]);
  });

  test.each([
    ['refused', (_, response) => response.writeHead(404).end()],
    ['met with a 503', (_, response) => response.writeHead(503).end()],
    ['never answered', () => {}],
  ])('is read from the whole file if the cut one is %s', async (_, answerCut) => {
    hurryClock();
    const server = await serveStrictly(answerCut);
    expectBytes(
      await readPart(server.url, FROM, 2 * MiB, { retries: 0, readTimeout: 0 }),
      bytes.subarray(FROM),
    );
    expect(server.requests).toHaveLength(3);
  });
});

test.each([
  [429, { ratelimit: '"api";r=0;t=4' }, 4000],
  [429, { ratelimit: '"a;r=0;t=9,b";r=5;t=50, "c"; t=2; r=0;pk=:YQ==:, d;r=0;t=3' }, 3000],
  [429, { ratelimit: '"api";r=0;t=4', 'retry-after': 1 }, 1000],
  [429, { ratelimit: '"api";r=1;t=4' }, 'the backoff'],
  [429, { ratelimit: '"api";r=0;t=3600' }, 'the backoff'],
  [429, { ratelimit: '"api";r=0;t=0' }, 'the backoff'],
  [429, { ratelimit: '"api";r=0;t=soon' }, 'the backoff'],
  [500, { ratelimit: '"api";r=0;t=4' }, 'the backoff'],
])('a %i with %j is retried after %s', async (status, headers, expected) => {
  const [{ url }, onRetry] = [await serveFile('a', (index) => index === 0 && { status, headers }), vi.fn()];
  await read(url, { onRetry });
  const [[{ delay }]] = onRetry.mock.calls;
  expect(delay >= 100 && delay <= 150 ? 'the backoff' : delay).toBe(expected);
});

test.each(['our own pool', 'a dispatcher'])('102 Processing is a sign of life, through %s', async (way) => {
  const dispatcher = way === 'a dispatcher' ? new Agent() : undefined;
  onTestFinished(() => dispatcher?.destroy());
  const { url } = await serve(async (_, response) => {
    for (let count = 0; count < 15; count++) await sleep(100, response.writeProcessing());
    response.end('done');
  });
  expect(String(await read(url, { dispatcher, readTimeout: 1000, retries: 0 }))).toBe('done');
});

test.each([read, saved])('last bytes that are held back name readTimeout, and not retryFor', async (call) => {
  const { url } = await serve((request, response) => {
    const from = Number(/\d+/.exec(request.headers.range ?? '0'));
    sendFile(request, response, bytes, { stallAfter: MiB - 99 - from });
  });
  const { message } = await failure(call(url, { readTimeout: 200, retries: 1 }));
  expect([message.includes('raise readTimeout'), message.includes('retryFor')]).toEqual([true, false]);
});

test('a link that redirects to a new path each time names the two ways to resume it', async () => {
  const { url } = await serveFile(bytes, (index, request) =>
    request.url === '/'
      ? { status: 302, headers: { location: `/${index}` } }
      : index === 1 && { breakAfter: 99 * KiB },
  );
  const [place, { options, ofType }] = [{ destination: join(folder(), 'file'), resume: true }, listening()];
  await failure(download(url, { ...place, retries: 0 }));
  await download(url, { ...place, ...options });
  expect(ofType('restart')[0].message).toMatch(/resume\.key.*checksum/);
});
