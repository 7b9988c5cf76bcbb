import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClosedError, ConnectionError, ServerError, TimeoutError, download, open, part } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { MiB, eventually, expectBytes, failure, noise, text, using } from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { deadUrl, sendEndless, serve, serveFile, serveRaw } from '../support/servers.js';

const NOW = { 'retry-after': '0' };
const boom = new Error('boom');

/** Servers that go quiet in each phase of a request. */
const STALLS = {
  connecting: async () => {
    const server = await serveRaw(() => {});
    return { ...server, url: server.url.replace('http', 'https') };
  },
  headers: () => serveRaw(() => {}),
  body: () => serveFile('abcd', { stallAfter: 2, etag: null }),
};
const CALLS = {
  open: async (url, options) => using(await open(url, options)).read(),
  part: async (url, options) => using(await part(url, 0, 3, options)).read(),
  download,
};
const grid = Object.keys(STALLS).flatMap((phase) => Object.keys(CALLS).map((call) => [call, phase]));

describe('timeouts', () => {
  test.each(grid)('%s times out on %s, names the option, and closes the socket', async (call, phase) => {
    const server = await STALLS[phase]();
    const option = phase === 'connecting' ? 'connectTimeout' : 'readTimeout';
    const error = await failure(CALLS[call](server.url, { [option]: 60, retries: 0 }));
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.message).toContain(option);
    await eventually(() => expect(server.sockets.size).toBe(0));
  });

  test('do not count a reader’s sleep', async () => {
    const bytes = noise(8 * MiB);
    const io = using(await open((await serveFile(bytes)).url, { readTimeout: 250, retries: 0 }));
    await sleep(400);
    const first = await io.read(10);
    await sleep(400);
    expectBytes(Buffer.concat([first, await io.read()]), bytes);
  });

  test('do not count the time that the caller blocks the event loop', async () => {
    let finish;
    const server = await serveRaw((socket) => {
      socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n');
      finish = () => socket.write('ok');
    });
    const reading = using(await open(server.url, { readTimeout: 250 })).read();
    await new Promise(setImmediate);
    finish();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
    expect(await text(reading)).toBe('ok');
  });

  test('do not count the time that a request’s body takes to produce', async () => {
    const server = await serve((request, response) => request.resume().on('end', () => response.end('ok')));
    async function* body() {
      yield 'a';
      yield sleep(400, 'b');
    }
    expect(await text(CALLS.open(server.url, { method: 'POST', body: body(), readTimeout: 250 }))).toBe('ok');
  });
});

describe('signals and closing', () => {
  test.each(grid)('a signal ends %s during %s, and closes the socket', async (call, phase) => {
    const server = await STALLS[phase]();
    const controller = new AbortController();
    const pending = failure(CALLS[call](server.url, { signal: controller.signal }));
    await eventually(() => expect(server.requests).toHaveLength(1));
    await sleep(10);
    controller.abort(boom);
    expect(await pending).toBe(boom);
    await eventually(() => expect(server.sockets.size).toBe(0));
  });

  test('a signal ends the wait for a retry, and an aborted one sends nothing', async () => {
    const server = await serveFile('', { status: 503, headers: { 'retry-after': '59' } });
    const controller = new AbortController();
    const options = { signal: controller.signal, onRetry: () => setImmediate(() => controller.abort(boom)) };
    await expect(download(server.url, options)).rejects.toBe(boom);
    await expect(open(server.url, options)).rejects.toBe(boom);
    expect(server.requests).toHaveLength(1);
  });

  test('one signal serves many calls, and keeps no listener afterwards', async () => {
    const { url } = await serveFile('abcd');
    const { signal } = new AbortController();
    const calls = Promise.all(
      Array.from({ length: 30 }, (_, i) => (i % 2 ? open : download)(url, { signal })),
    );
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await Promise.all((await calls).map((result) => result[Symbol.asyncDispose]()));
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('closing an endless body returns, and the server sees the socket close', async () => {
    const server = await serve((_, response) => sendEndless(response));
    const io = await open(server.url);
    await io.read(1);
    await io.close();
    await eventually(() => expect(server.sockets.size).toBe(0));
  });

  test('closing ends a resume that is under way', async () => {
    const server = await serve((_, response, index) => {
      if (index === 0)
        response.writeHead(200, { etag: '"1"', 'content-length': 4 }).write('ab', () => response.destroy());
    });
    const io = await open(server.url);
    const pending = failure(io.read());
    await eventually(() => expect(server.requests).toHaveLength(2));
    await io.close();
    expect(await pending).toBeInstanceOf(ClosedError);
    await eventually(() => expect(server.sockets.size).toBe(0));
  });

  test('a dropped reader gives up its socket when collected, though its signal lives on', async () => {
    const server = await serve((_, response) => sendEndless(response));
    const { signal } = new AbortController();
    await (async () => void (await (await open(server.url, { signal })).read(1)))();
    await eventually(() => {
      globalThis.gc();
      expect([server.sockets.size, getEventListeners(signal, 'abort')]).toEqual([0, []]);
    });
  });

  test('an unread body does not keep the process alive, and an awaited one does', async () => {
    const server = await serve((request, response) => {
      response.write('a');
      if (request.url === '/late') setTimeout(() => response.end('b'), 100);
    });
    const { stdout } = await runProgram(
      `globalThis.kept = await lib.open('${server.url}');
       const late = () => lib.open('${server.url}/late', { readTimeout: 0 }).then((io) => io.gets());
       console.log(await late(), await late());`,
    );
    expect(stdout).toBe('ab ab\n');
  });

  test.each([
    ['a length', (body) => `Content-Length: ${body.length}\r\n\r\n${body}`],
    [
      'chunks',
      (body) => `Transfer-Encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`,
    ],
    ['no framing', (body) => `\r\n${body}`],
  ])('a whole body with %s survives the server closing while the reader sleeps', async (_, frame) => {
    await Promise.all(
      [10, 524_288, 560_000, 3 * MiB].map(async (length) => {
        const { url } = await serveRaw(`HTTP/1.1 200 OK\r\n${frame('x'.repeat(length))}`);
        const io = using(await open(url, { retries: 0 }));
        await sleep(100);
        expect((await io.read()).length).toBe(length);
      }),
    );
  });

  test('a reset is not taken for the end of a body with no framing', async () => {
    let reset;
    const { url } = await serveRaw((socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\nab');
      reset = () => socket.resetAndDestroy();
    });
    const io = using(await open(url));
    await io.read(2);
    reset();
    await expect(io.read()).rejects.toThrow(ConnectionError);
  });
});

test('chunks from a socket stay as they are, even when others are transferred away', async () => {
  const bytes = noise(6 * MiB);
  const chunks = [];
  for await (const chunk of using(await open((await serveFile(bytes)).url, { rewindable: false }))) {
    const whole = chunk.length === chunk.buffer.byteLength && chunks.length % 2 === 1;
    chunks.push(whole ? structuredClone(chunk, { transfer: [chunk.buffer] }) : chunk);
  }
  expectBytes(Buffer.concat(chunks), bytes);
});

test('a reader that pauses holds the server back', async () => {
  const server = await serve((_, response) => sendEndless(response));
  await using(await open(server.url)).read(1);
  const [socket] = server.sockets;
  for (let before; before !== socket.bytesWritten && socket.bytesWritten < 64 * MiB; await sleep(100))
    before = socket.bytesWritten;
  expect(socket.bytesWritten).toBeLessThan(64 * MiB);
});

describe('retries', () => {
  test.each([
    [408, 4],
    [429, 4],
    [500, 4],
    [502, 4],
    [503, 4],
    [504, 4],
    [400, 2],
    [404, 1],
    [501, 1],
  ])('status %i is tried %i times', async (status, tries) => {
    const server = await serveFile('', { status, headers: NOW });
    await expect(download(server.url)).rejects.toMatchObject({ status });
    expect(server.requests).toHaveLength(tries);
  });

  test('back off from 100 ms, and count attempts from 1', async () => {
    const events = [];
    const error = await failure(
      open(await deadUrl(), { retries: 2, onRetry: (event) => events.push(event) }),
    );
    expect([error.name, error.cause.code]).toEqual(['ConnectionError', 'ECONNREFUSED']);
    expect(
      events.map(({ attempt, delay, error }) => [attempt, Math.floor(Math.log2(delay / 100)), error.name]),
    ).toEqual([
      [1, 0, 'ConnectionError'],
      [2, 1, 'ConnectionError'],
    ]);
  });

  test.each([
    ['7', 7000],
    ['Sun, 06 Nov 1994 08:49:40 GMT', 3000],
    ['Sunday, 06-Nov-94 08:49:41 GMT', 4000],
    ['Sun Nov  6 08:49:42 1994', 5000],
    ['61', undefined],
  ])('Retry-After %j gives a wait of %s', async (value, delay) => {
    const { url } = await serveFile('', {
      status: 503,
      headers: { 'retry-after': value, date: 'Sun, 06 Nov 1994 08:49:37 GMT' },
    });
    const onRetry = vi.fn(() => {
      throw boom;
    });
    await expect(open(url, { onRetry })).rejects.toThrow(delay ? boom : ServerError);
    expect(onRetry.mock.calls[0]?.[0].delay).toBe(delay);
  });

  test('never repeat or range a POST', async () => {
    for (const faults of [{ status: 503, headers: NOW }, { breakAfter: 2 }]) {
      const server = await serveFile('abcd', faults);
      await failure(download(server.url, { method: 'POST', connections: 4 }));
      expect(server.ranges()).toEqual([undefined]);
    }
  });
});
