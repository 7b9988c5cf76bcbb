// The range server, before origins that misbehave. test/interop/recipes.test.ts compares it with nginx.
import { once } from 'node:events';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { KiB, eventually, noise } from '../support/data.js';
import { serveExample } from '../support/examples.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const bytes = noise(200 * KiB);
const { length } = bytes;

/** A proxy before an origin whose faults can change between requests. */
async function proxy() {
  let faults;
  const { url } = await serveExample('serve-range', (await serveFile(bytes, () => faults)).url);
  return async (now, headers) => {
    faults = now;
    const [reply] = await once(get(url, { headers }), 'response');
    return { status: reply.statusCode, headers: reply.headers, body: await buffer(reply) };
  };
}

const summary = ({ status, headers, body }, expected) => [
  status,
  headers['content-range'],
  body.equals(expected),
];

test('a range is labelled by what is sent, whatever the origin sent', async () => {
  const ask = await proxy();
  for (const faults of [{ ranges: false }, { most: 30 * KiB }, { early: 100 }, { breakAfter: 50 * KiB }]) {
    for (const [range, from, to] of [
      ['1000-99999', 1000, 99_999],
      ['1000-', 1000, length - 1],
      ['-70000', length - 70_000, length - 1],
    ]) {
      const reply = await ask(faults, { range: `bytes=${range}` });
      expect([faults, ...summary(reply, bytes.subarray(from, to + 1))]).toEqual([
        faults,
        206,
        `bytes ${from}-${to}/${length}`,
        true,
      ]);
    }
  }
});

test('the whole file is sent where a range can’t be labelled, or If-Range can’t be confirmed', async () => {
  const ask = await proxy();
  for (const [faults, headers] of [
    [{ ranges: false, chunked: true }, {}],
    [{ total: '*' }, {}],
    [{}, { 'if-range': '"0"' }],
    [{}, { 'if-range': '"0"', range: `bytes=${length + 9}-` }],
    [{ etag: 'W/"1"' }, { 'if-range': 'W/"1"' }],
    [{ etag: null }, { 'if-range': '"1"' }],
  ]) {
    const reply = await ask(faults, { range: 'bytes=5-9', ...headers });
    expect([faults, headers, ...summary(reply, bytes)]).toEqual([faults, headers, 200, undefined, true]);
  }
});

test('a file that is stored compressed is passed on as it is', async () => {
  const content = gzipSync(bytes);
  const reply = await (
    await proxy()
  )({ content, headers: { 'content-encoding': 'gzip' } }, { range: 'bytes=5-99' });
  expect([reply.headers['content-encoding'], ...summary(reply, content.subarray(5, 100))]).toEqual([
    'gzip',
    206,
    `bytes 5-99/${content.length}`,
    true,
  ]);
});

test('an origin’s failure is a status before the head, and a cut connection after it', async () => {
  const ask = await proxy();
  expect([(await ask({ status: 404 })).status, (await ask({ status: 403 })).status]).toEqual([404, 502]);
  await expect(ask({ etag: null, chunked: true, breakAfter: 99 * KiB })).rejects.toThrow('aborted');
  expect((await ask({})).status).toBe(200);
});

test('a client that goes, before the origin’s head or after it, leaves no connection', async () => {
  const origin = await serve(
    (request, response, index) => index > 0 && sendFile(request, response, bytes, { stallAfter: KiB }),
  );
  const server = await serveExample('serve-range', origin.url);
  for (const [index, headers] of [{}, {}, { range: 'bytes=9-' }].entries()) {
    const request = get(server.url, { headers }).on('error', () => {});
    if (index > 0) await once(request, 'response');
    else await eventually(() => expect(origin.requests).toHaveLength(1));
    request.destroy();
    await eventually(() => expect(origin.sockets.size).toBe(0));
  }
  expect((await fetch(server.url, { method: 'HEAD' })).headers.get('content-length')).toBe(`${length}`);
  await eventually(() => expect(origin.sockets.size).toBe(0));
  expect([origin.requests.length, server.stderr, server.child.exitCode]).toEqual([4, '', null]);
});
