// Parts that start at the end of a remote file, past it, or are counted back from it.
import { setTimeout as sleep } from 'node:timers/promises';
import { OutOfRangeError, part } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { readPart } from '../support/calls.js';
import { KiB, MiB, expectBytes, failure, hurryClock, noise } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendFile, serve, serveFile, serveInTurn } from '../support/servers.js';

const bytes = noise(2 * MiB);

describe('a part from the end of a file', () => {
  test('takes one request for each poll, on one connection', async () => {
    const server = await serveFile(bytes);
    for (const to of [undefined, undefined, bytes.length + 99])
      expect(await readPart(server.url, bytes.length, to)).toHaveLength(0);
    expect([server.requests.length, server.connections()]).toEqual([3, 1]);
  });

  test('that starts past the end fetches one byte', async () => {
    const server = await serveFile(bytes);
    await expect(part(server.url, bytes.length + 1)).rejects.toThrow(OutOfRangeError);
    expect(server.ranges()).toEqual([`bytes=${bytes.length + 1}-`, 'bytes=0-0']);
  });

  const large = noise(24 * MiB);

  test.each(['"1"', null])(
    'does not wait behind our own unread reply where Range is ignored, with ETag %s',
    async (etag) => {
      const { url } = await serveInTurn((request, response) =>
        sendFile(request, response, large, { ranges: false, etag }),
      );
      expectBytes(await readPart(url, -22, undefined, { readTimeout: 0 }), large.subarray(-22));
    },
  );

  test('reads on in the first reply where the closed range is refused while that has begun', async () => {
    let first;
    const { url } = await serve(async (request, response, index) => {
      if (index === 0)
        return sendFile(request, (first = response), bytes, { ranges: false, etag: null, stallAfter: MiB });
      await sleep(1000);
      response.writeHead(403).end();
      await sleep(100);
      first.end(bytes.subarray(MiB));
    });
    expectBytes(await readPart(url, -600 * KiB), bytes.subarray(-600 * KiB));
  });

  test('is not guessed from a first byte whose reply hides the length', async () => {
    const hiding = await serveFile(bytes, { total: '*' });
    expect(await failure(part(hiding.url, bytes.length + 1))).toMatchObject({ size: bytes.length });
    const cdn = await serveFile(bytes, (_, { headers }) =>
      /\d-\d/.test(headers.range) ? { total: '*' } : { status: 400 },
    );
    expect(await failure(part(cdn.url, -22))).toMatchObject({ status: 400 });
  });

  test('drops a first reply that would take long to read through', async () => {
    hurryClock();
    const { url } = await serveInTurn((request, response) =>
      sendFile(
        request,
        response,
        bytes,
        /\d-\d/.test(request.headers.range) ? {} : { ranges: false, stallAfter: 99 },
      ),
    );
    const { decisions, options } = listening();
    expectBytes(await readPart(url, -22, undefined, { ...options, readTimeout: 0 }), bytes.subarray(-22));
    expect(decisions()).toContain('fallback connection-needed');
  });
});
