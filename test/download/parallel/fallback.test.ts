// A parallel download finishes wherever a plain one would.
import { setTimeout as sleep } from 'node:timers/promises';
import { download } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { saved } from '../../support/calls.js';
import { KiB, MiB, expectBytes, failure, noise, useRealClock } from '../../support/data.js';
import { sendFile, serve, serveFile } from '../../support/servers.js';

const bytes = noise(4 * MiB);

/** Sends a file or its range in steps of 64 KiB. */
async function trickle(request, response, pause, content = bytes) {
  const [from = 0, to = content.length - 1] = request.headers.range?.match(/\d+/g).map(Number) ?? [];
  sendFile(request, response, content, { stallAfter: 0 });
  for (let at = from; at <= to && !response.destroyed; await sleep(pause))
    response.write(content.subarray(at, Math.min(to + 1, (at += 64 * KiB))));
  response.end();
}

describe('several connections do no harm to a download', () => {
  test('when the URL expires before a takeover', async () => {
    const server = await serve((request, response, index) =>
      index > 3 ? response.writeHead(403).end() : trickle(request, response, index === 2 ? 80 : 5),
    );
    expectBytes(await saved(server.url, { connections: 4, retries: 0 }), bytes);
    expect(server.requests.length).toBeGreaterThan(4);
  });

  test.each([1, 2])('when the server allows %i at a time, and is slow to free a slot', async (limit) => {
    let busy = 0;
    const server = await serve((request, response) => {
      if (busy >= limit) return response.writeHead(503).end();
      busy++;
      response.on('close', () => setTimeout(() => busy--, 100));
      return trickle(request, response, 2);
    });
    expectBytes(await saved(server.url, { connections: 4, retries: 0 }), bytes);
  });

  test.each([
    ['refuses', (response) => response.writeHead(410).end()],
    ['resets', (response) => response.destroy()],
    ['never answers', () => {}],
  ])('when the server %s all but the first request', async (_, answer) => {
    const start = () =>
      serve((request, response, index) => (index ? answer(response) : trickle(request, response, 0)));
    expectBytes(await saved((await start()).url, { connections: 4, retries: 0, readTimeout: 0 }), bytes);
  });

  test.each([400, 403, 416, 500, 503])('when every range gets status %i', async (status) => {
    const { url } = await serveFile(bytes, (_, { headers }) => headers.range && { status });
    for (const retries of [0, 3]) expectBytes(await saved(url, { connections: 4, retries }), bytes);
  });

  test('when a range is waiting out Retry-After, no other connection asks for it', async () => {
    useRealClock();
    const controller = new AbortController();
    const server = await serveFile(
      bytes,
      (index) =>
        [{ stallAfter: 2 * MiB }, { breakAfter: MiB }][index] ?? {
          status: 503,
          headers: { 'retry-after': 50 },
        },
    );
    // Long enough for a free connection to have looked for work several times.
    const onRetry = ({ delay }) => delay === 50_000 && setTimeout(() => controller.abort(), 700);
    await failure(download(server.url, { connections: 2, onRetry, signal: controller.signal }));
    expect(server.requests).toHaveLength(3);
  });
});

test('ranges that stall after their overlap are given up for a plain request', async () => {
  const { url } = await serveFile(
    bytes,
    (index, { headers }) => headers.range && { stallAfter: index ? 4 * KiB : MiB },
  );
  expectBytes(await saved(url, { connections: 4, retries: 1, readTimeout: 200 }), bytes);
});
