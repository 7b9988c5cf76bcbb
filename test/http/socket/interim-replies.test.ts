// 1xx replies before the real one.
import { setTimeout as sleep } from 'node:timers/promises';
import { uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read } from '../../support/calls.js';
import { text } from '../../support/data.js';
import { serveRaw, serveTls } from '../../support/servers.js';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';

describe('a 100 Continue that nobody asked for', () => {
  test.each([CONTINUE, `HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${CONTINUE}${CONTINUE}`])(
    'is skipped in %j, however it is cut',
    async (interim) => {
      expect(await text(read((await serveRaw(interim + OK)).url))).toBe('ok');
      const { url } = await serveRaw(async (socket) => {
        socket.setNoDelay(true);
        for (const piece of (interim + OK).match(/[^]{1,5}/g)) await sleep(1, socket.write(piece));
      });
      expect(await text(read(url))).toBe('ok');
    },
  );

  test('is skipped under TLS, before each reply on a connection, and not within a body', async () => {
    const server = await serveTls((request, response) => {
      response.writeContinue();
      request.resume().on('end', () => response.end(CONTINUE));
    });
    const { url, tls } = server;
    expect(await text(read(url, { tls }))).toBe(CONTINUE);
    expect(await uploadParts(Buffer.from('a'), () => url, { tls })).toMatchObject([
      { response: { status: 200 } },
    ]);
    expect(server.connections()).toBe(1);
  });
});
