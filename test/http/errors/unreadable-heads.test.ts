// Reply heads that are too large, malformed or not HTTP/1.1.
import http2 from 'node:http2';
import { ConnectionError, download, open } from 'chunked-io';
import { expect, test } from 'vitest';
import { testCertificate } from '../../../scripts/servers.mjs';
import { read } from '../../support/calls.js';
import { failure, text } from '../../support/data.js';
import { run } from '../../support/processes.js';
import { listen, serveRaw } from '../../support/servers.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

test('headers may have 128 KiB', async () => {
  const withHeader = (length) => serveRaw(OK.replace('\r\n', `\r\nX: ${'x'.repeat(length)}\r\n`));
  expect(await text(read((await withHeader(130_000)).url))).toBe('ok');
  const { url, requests } = await withHeader(140_000);
  await expect(read(url)).rejects.toThrow(/headers that are too large/);
  expect(requests).toHaveLength(1);
  const program = `require('chunked-io').open('${url}').then((io) => io.gets()).then(console.log)`;
  expect((await run(process.execPath, ['--max-http-header-size=200000', '-e', program])).stdout).toBe('ok\n');
});

test.each([
  [OK.replaceAll('\r', ''), /bare LF/],
  [OK.replace('2\r\n', '2\r\nX: a\n'), /bare LF/],
  [OK.replace('\r\n', '\r\nX: a\r\n b\r\n'), /folded/],
  [OK.replace('2\r\n', '2\r\nX: a\r\n\tb\r\n'), /folded/],
  [OK.replace('2\r\n', '2\r\nContent-Length: 2\r\n'), /Content-Length is sent twice/],
  [OK.replace('2\r\n', '2\r\nTransfer-Encoding: chunked\r\n'), /both Content-Length and Transfer-Encoding/],
  [OK.replace('\r\n', '\r\nBad\x01Name: a\r\n'), /header token/],
  ['SSH-2.0-server\r\n', /does not start with HTTP/],
])('the head %j is asked for once, and its fault is named', async (reply, fault) => {
  const server = await serveRaw(reply);
  const error = await failure(download(server.url));
  expect([error instanceof ConnectionError, error.message, server.requests.length]).toEqual([
    true,
    expect.stringMatching(fault),
    1,
  ]);
});

test.each(['https', 'http'])('a server that speaks only HTTP/2 over %s is named as such', async (scheme) => {
  const { ca, cert, key } = await testCertificate();
  const server = await listen(
    (scheme === 'https' ? http2.createSecureServer({ cert, key }) : http2.createServer()).on(
      'sessionError',
      () => {},
    ),
  );
  await expect(open(`${scheme}://localhost:${server.port}`, { tls: { ca } })).rejects.toThrow(
    /only HTTP\/2.*dispatcher/,
  );
  expect(server.connections()).toBe(1);
});
