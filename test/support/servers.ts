import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { intercept } from 'chunked-io/testing';
import { getResponse } from 'msw';
import { setupServer } from 'msw/node';
import { onTestFinished } from 'vitest';
import { testCertificate } from '../../scripts/servers.mjs';

export async function listen(server, host = '127.0.0.1') {
  const sockets = new Set();
  let connections = 0;
  server.on('connection', (socket) => {
    connections++;
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  });
  await once(server.listen(0, host), 'listening');
  const close = () => {
    for (const socket of sockets) socket.destroy();
    server.close();
  };
  onTestFinished(close);
  const { port } = server.address();
  return { url: `http://${host}:${port}`, port, sockets, close, connections: () => connections };
}

/** A loopback HTTP server for this test. The handler also gets the request's index. */
export async function serve(handler, host) {
  const requests = [];
  const server = http.createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers });
    Promise.resolve(handler(request, response, requests.length - 1)).catch(() => response.destroy());
  });
  const ranges = () => requests.map(({ headers }) => headers.range);
  return { ...(await listen(server, host)), requests, ranges };
}

/** The same over TLS. `tls` is the option that trusts it. */
export async function serveTls(handler, options) {
  const { ca, cert, key } = await testCertificate();
  let index = 0;
  const server = await listen(
    https.createServer({ cert, key, ...options }, (request, response) => handler(request, response, index++)),
  );
  return { ...server, url: `https://localhost:${server.port}`, tls: { ca } };
}

/**
 * A TCP relay to a loopback port, which counts what the server sends. `tamper` sees each such chunk, its
 * offset and its connection's index, and may change it, or return a length to cut the connection after.
 */
export async function relay(port, tamper = () => {}) {
  let [index, sent] = [0, 0];
  const server = net.createServer((client) => {
    const connection = index++;
    const upstream = net.connect(port, '127.0.0.1').on('error', () => client.destroy());
    let offset = 0;
    client
      .on('close', () => upstream.destroy())
      .on('drain', () => upstream.resume())
      .pipe(upstream);
    upstream.on('end', () => client.end());
    upstream.on('data', (chunk) => {
      const cut = tamper(chunk, offset, connection);
      offset += chunk.length;
      sent += Math.min(chunk.length, typeof cut === 'number' ? cut : Infinity);
      if (typeof cut !== 'number') return client.write(chunk) || upstream.pause();
      upstream.destroy();
      client.end(chunk.subarray(0, cut));
    });
  });
  return { ...(await listen(server)), sent: () => sent };
}

/** For `relay`: cuts the first connection after so many bytes. */
export const cutFirstAfter = (length) => (chunk, offset, connection) =>
  connection === 0 && offset + chunk.length >= length ? length - offset : undefined;

/** A server that writes whatever bytes it likes. `reply` is latin1 text to send and close, or a function. */
export async function serveRaw(reply) {
  const requests = [];
  const server = net.createServer((socket) =>
    socket.once('data', (head) => {
      requests.push(head.toString('latin1'));
      if (typeof reply === 'function') reply(socket, requests.length - 1, requests.at(-1));
      else socket.end(reply, 'latin1');
    }),
  );
  return { ...(await listen(server)), requests };
}

/** Lets msw answer with these handlers. The URL is a dead one of ours, in case a request gets past it. */
export async function mockHandlers(...handlers) {
  const url = await deadUrl();
  const server = setupServer(...handlers);
  server.listen({ onUnhandledRequest: 'error' });
  const interception = intercept();
  onTestFinished(() => {
    interception.stop();
    server.close();
  });
  return { url };
}

/** Serves msw handlers on loopback, for a test of what really goes over the socket. */
export function serveHandlers(...handlers) {
  return serve(async (request, response) => {
    const { method, headers } = request;
    const body = method === 'GET' ? undefined : await buffer(request);
    const reply = await getResponse(
      handlers,
      new Request(`http://${headers.host}${request.url}`, { method, headers, body }),
    );
    response.writeHead(reply?.status ?? 404, [...(reply?.headers ?? [])].flat());
    response.end(Buffer.from((await reply?.arrayBuffer()) ?? []));
  });
}

/**
 * Answers as a file server does, apart from the faults that are asked for.
 * It ignores If-Range, as some real servers do.
 */
export function sendFile(request, response, content, faults = {}) {
  const bytes = typeof content === 'string' ? Buffer.from(content) : content;
  const {
    etag = '"1"',
    ranges = true,
    most = Infinity,
    early = 0,
    breakAfter,
    stallAfter,
    chunked,
    headers,
  } = faults;
  const asked = ranges && /^bytes=(\d*)-(\d*)$/.exec(request.headers.range ?? '');
  let [from, end] = [0, bytes.length];
  response.setHeaders(
    new Map(
      Object.entries({ ...(etag && { etag }), ...(ranges && { 'accept-ranges': 'bytes' }), ...headers }),
    ),
  );
  if (asked) {
    from = asked[1] === '' ? Math.max(0, end - Number(asked[2])) : Number(asked[1]);
    if (from >= end) return response.writeHead(416, { 'content-range': `bytes */${end}` }).end();
    end = Math.min(end, from + most, asked[1] && asked[2] ? Number(asked[2]) + 1 : end);
    from = Math.max(0, from - early);
    response.setHeader('content-range', `bytes ${from}-${end - 1}/${faults.total ?? bytes.length}`);
  }
  response.writeHead(asked ? 206 : 200, chunked ? {} : { 'content-length': end - from }).flushHeaders();
  const body = bytes.subarray(from, end);
  const cut = breakAfter ?? stallAfter ?? Infinity;
  if (cut >= body.length) return response.end(body);
  response.write(body.subarray(0, cut), () => breakAfter !== undefined && response.socket?.end());
}

/** A file server. `faults` may be a function of the request's index, and may swap the `content`. */
export function serveFile(content, faults = {}, host = undefined) {
  return serve((request, response, index) => {
    const now = (typeof faults === 'function' ? faults(index, request) : faults) || {};
    if (now.status) return response.writeHead(now.status, now.headers).end();
    sendFile(request, response, now.content ?? content, now);
  }, host);
}

export function sendEndless(response, chunk = Buffer.alloc(16_384, 'x')) {
  const pump = () => {
    while (!response.destroyed && response.write(chunk));
  };
  response.on('drain', pump);
  pump();
}

/** A server that stores the body of `PUT /NUMBER`. `intercept` returns true if it has answered itself. */
export async function serveStore(intercept = () => false) {
  const parts = new Map();
  const server = await serve(async (request, response, index) => {
    const number = parseInt(request.url.slice(1));
    const body = await buffer(request);
    if (await intercept({ number, body, request, response, index })) return;
    parts.set(number, body);
    response.writeHead(200, { etag: `"part-${number}"` }).end('stored');
  });
  const inOrder = () => [...parts].sort(([a], [b]) => a - b).map(([, body]) => body);
  const sign = ({ number, attempt }) => `${server.url}/${number}?try=${attempt}`;
  return {
    ...server,
    parts,
    sign,
    texts: () => inOrder().map(String),
    joined: () => Buffer.concat(inOrder()),
  };
}

/** A loopback URL on which nothing listens any more. */
export async function deadUrl() {
  const server = await serve(() => {});
  server.close();
  return server.url;
}

/** Starts on a request only when the reply before it is over, as a server with one worker does. */
export function serveInTurn(handler) {
  let free = Promise.resolve();
  return serve((request, response, index) => {
    const closed = new Promise((resolve) => response.on('close', resolve));
    free = free.then(() => (handler(request, response, index), closed));
  });
}

/** A relay to a loopback port, which lets each connection through only when `admit()` has resolved. */
export function slowToAccept(port, admit) {
  return listen(
    net.createServer(async (socket) => {
      await admit();
      const upstream = net.connect(port, '127.0.0.1').on('error', () => socket.destroy());
      socket
        .on('close', () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket);
    }),
  );
}

/** Sends the head of a reply and `fast` bytes, and then 400 bytes every 50 ms. */
export function sendTrickle(request, response, bytes, fast) {
  sendFile(request, response, bytes, { stallAfter: fast });
  let at = Number(/\d+/.exec(request.headers.range ?? '0')) + fast;
  const timer = setInterval(() => response.write(bytes.subarray(at, (at += 400))), 50);
  response.on('close', () => clearInterval(timer));
}
