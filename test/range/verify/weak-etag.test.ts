// When a weak ETag is enough to join replies, and what happens when it is not.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SourceChangedError, download } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { expectJump, read, saved } from '../../support/calls.js';
import { KiB, MiB, expectBytes, failure, folder, noise, sha256 } from '../../support/data.js';
import { sendFile, serve, serveFile } from '../../support/servers.js';

const bytes = noise(4 * MiB);
const FAR = 3 * MiB;
const OLD = 'Sun, 06 Nov 1994 08:49:37 GMT';
const REST = `bytes=${MiB - 4 * KiB}-${bytes.length - 1}`;

describe('a weak ETag', () => {
  const weak = { etag: 'W/"1"', headers: { 'last-modified': OLD } };

  test('with an old date is enough to resume and jump, and is never sent in If-Range', async () => {
    const server = await serveFile(bytes, (index) => ({ ...weak, ...(index === 0 && { breakAfter: MiB }) }));
    expectBytes(await read(server.url), bytes);
    await expectJump(server.url, bytes, FAR);
    expect(server.ranges()).toEqual([undefined, REST, undefined, expect.stringMatching(`=${3 * MiB}-`)]);
    expect(server.requests.filter(({ headers }) => headers['if-range'])).toEqual([]);
  });

  test.each([
    ['an old date', weak, {}, REST],
    [
      'an expected checksum',
      { etag: 'W/"1"' },
      { checksum: { algorithm: 'sha256', expected: sha256(bytes) } },
      REST,
    ],
    ['neither', { etag: 'W/"1"' }, { checksum: { algorithm: 'sha256' } }, undefined],
    [
      'a coding',
      { ...weak, headers: { ...weak.headers, 'content-encoding': 'gzip' } },
      { decompress: false },
      undefined,
    ],
  ])('with %s goes on in a later call by asking for %$', async (_, style, options, range) => {
    const server = await serveFile(bytes, (index) => ({ ...style, ...(index === 0 && { breakAfter: MiB }) }));
    const place = { destination: join(folder(), 'file'), resume: true, retries: 0, ...options };
    await failure(download(server.url, place));
    expectBytes(readFileSync((await download(server.url, place)).path), bytes);
    expect(server.ranges()).toEqual([undefined, range]);
  });

  test('is not enough once the date has moved', async () => {
    const later = { ...weak, headers: { 'last-modified': OLD.replace('37', '38') } };
    const { url } = await serveFile(bytes, (index) => (index ? later : { ...weak, breakAfter: MiB }));
    await expect(read(url)).rejects.toThrow(SourceChangedError);
  });

  test('that stays the same for other bytes fails the checksum, and the download starts over', async () => {
    const content = Buffer.concat([noise(9, 1), bytes.subarray(9)]);
    const { url } = await serveFile(bytes, (index) => ({
      etag: 'W/"1"',
      ...(index === 0 && { content, breakAfter: MiB }),
    }));
    expectBytes(await saved(url, { checksum: { algorithm: 'sha256', expected: sha256(bytes) } }), bytes);
  });
});

describe.each([
  ['status 500', (response) => response.writeHead(500).end()],
  ['status 403', (response) => response.writeHead(403).end()],
  ['a reset', (response) => response.destroy()],
])('where every range under a weak ETag gets %s', (_, refuse) => {
  const start = (first) =>
    serve((request, response, index) =>
      request.headers.range
        ? refuse(response)
        : sendFile(request, response, bytes, {
            etag: 'W/"1"',
            headers: { 'last-modified': OLD },
            ...(index === 0 && first),
          }),
    );

  test('a cut and a jump fall back to plain requests', async () => {
    for (const fetchAll of [read, saved])
      expectBytes(await fetchAll((await start({ breakAfter: MiB })).url), bytes);
    await expectJump((await start()).url, bytes, FAR);
  });
});
