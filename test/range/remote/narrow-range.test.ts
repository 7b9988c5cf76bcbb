// An open-ended or suffix range that is refused is asked for again with both ends.
import { describe, test } from 'vitest';
import { readPart, saved } from '../../support/calls.js';
import { MiB, expectBytes, noise } from '../../support/data.js';
import { sendFile, serve } from '../../support/servers.js';

const bytes = noise(4 * MiB);

describe.each([
  ['answers 200', (request, response, faults) => sendFile({ headers: {} }, response, bytes, faults)],
  ['answers 501', (_, response) => response.writeHead(501).end()],
  ['breaks the connection', (_, response) => response.destroy()],
  ['sends a malformed head', ({ socket }) => socket.end('HTTP/1.1 206 OK\r\nContent-Length: NaN\r\n\r\n')],
])('a server that %s to any range that is not closed', (_, refuse) => {
  // A whole reply stalls, so what is wanted has to come by range.
  const start = (style) =>
    serve((request, response) => {
      const { range } = request.headers;
      const closed = /\d-\d/.test(range);
      (range && !closed ? refuse : (...args) => sendFile(args[0], args[1], bytes, args[2]))(
        request,
        response,
        { ...style, ...(!closed && { stallAfter: MiB }) },
      );
    });

  test.each([{}, { etag: null }])('gets a closed one for a part, with %j', async (style) => {
    for (const from of [-22, 3 * MiB])
      expectBytes(await readPart((await start(style)).url, from), bytes.subarray(from));
  });

  test('still serves several connections', async () => {
    expectBytes(await saved((await start()).url, { connections: 4 }), bytes);
  });
});
