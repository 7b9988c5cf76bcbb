// A CDN that refuses every request but a closed range, even a plain GET.
import { open, part } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { WHOLE_FILE_CALLS, read, readPart, saved, savedInTwoCalls } from '../../support/calls.js';
import { KiB, MiB, expectBytes, failure, noise, using } from '../../support/data.js';
import { sendEndless, serve, serveFile } from '../../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };

describe('a CDN that serves only closed ranges', () => {
  const isClosed = ({ headers }) => /\d-\d/.test(headers.range);

  test.each([
    ...Object.entries(WHOLE_FILE_CALLS),
    ['a probe', (url) => read(url, { probe: -9 })],
    ['a later call', savedInTwoCalls],
  ])('serves %s', async (_, call) => {
    let served = 0;
    const { url } = await serveFile(bytes, (_, request) =>
      isClosed(request) ? served++ === 0 && CUT : { status: 400 },
    );
    expectBytes(await call(url), bytes);
  });

  test('gives an empty part at the end', async () => {
    const { url } = await serveFile(bytes, (_, request) => !isClosed(request) && { status: 400 });
    expect(await readPart(url, bytes.length)).toHaveLength(0);
  });

  test('is asked for at most 1 GiB at a time, at no retry’s cost', async () => {
    const size = 60 * 2 ** 30;
    const server = await serve((request, response) => {
      const [from, to] = isClosed(request) ? request.headers.range.match(/\d+/g).map(Number) : [0, size];
      if (to - from >= 2 ** 30) return response.writeHead(400).end();
      response.writeHead(206, {
        etag: '"1"',
        'content-range': `bytes ${from}-${to}/${size}`,
        'content-length': to - from + 1,
      });
      return to - from < MiB ? response.end(Buffer.alloc(to - from + 1, 'x')) : sendEndless(response);
    });
    const options = { retries: 0, rewindable: false };
    const [whole, rest, end] = [
      await open(server.url, options),
      await part(server.url, 9, undefined, options),
      await part(server.url, -2),
    ].map(using);
    await whole.seek(size - 1);
    for (const [io, length] of [
      [whole, size],
      [rest, size - 9],
      [end, 2],
    ])
      expect([io.size, String(await io.read(1))]).toEqual([length, 'x']);
  });

  test.each([
    [
      'an S3 code',
      (_, response) => response.writeHead(400).end('<Error><Code>InvalidRequest</Code></Error>'),
      1,
    ],
    ['another refusal', ({ headers }, response) => response.writeHead(headers.range ? 403 : 400).end(), 2],
    ['a 200', ({ headers }, response) => response.writeHead(headers.range ? 200 : 400).end('no'), 2],
  ])('is not assumed after %s, and the first error stands', async (_, answer, count) => {
    const server = await serve(answer);
    expect(await failure(saved(server.url))).toMatchObject({ name: 'ClientError', status: 400 });
    expect(server.requests).toHaveLength(count);
  });
});
