// Loopback origins and proxies that speak http and https on one port, and note all that they are shown.
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { testCertificate } from '../../scripts/servers.mjs';
import { listen } from '../support/servers.js';

/** The servers' certificate, which also serves as the client's. */
export const CERTIFICATE = await testCertificate();

const TLS_HANDSHAKE = 0x16;

/** The listeners of each port. Two servers serve all ports, since a TLS server is slow to make. */
const listenersAt = new Map();
const [plain, secure] = [
  http.createServer(),
  https.createServer({ ...CERTIFICATE, requestCert: true, rejectUnauthorized: false }),
];
for (const server of [plain, secure]) {
  for (const event of ['request', 'connect'])
    server.on(event, (request, other) => listenersAt.get(placeOf(request.socket))?.[event](request, other));
}
const placeOf = ({ localAddress, localPort }) => `${localAddress}:${localPort}`;

/** One port for both schemes, so that two origins can differ in nothing but the scheme. */
async function listenToBoth(listeners, host = '127.0.0.1') {
  const front = net.createServer({ noDelay: true }, (socket) =>
    socket.once('data', (start) => {
      socket.pause().unshift(start);
      if (start[0] === TLS_HANDSHAKE) return secure.emit('connection', socket);
      plain.emit('connection', socket);
      socket.resume();
    }),
  );
  const server = await listen(front, host);
  const place = `${host}:${server.port}`;
  listenersAt.set(place, listeners);
  onTestFinished(() => void listenersAt.delete(place));
  return server;
}

/** The ports from which open tunnels reach their origins. */
const tunnelPorts = new Set();

/** What a peer learns from one request. */
function sighting(peer, { method, url, headers, socket }) {
  return {
    peer,
    method,
    url,
    headers,
    socket,
    tunnelled: tunnelPorts.has(socket.remotePort),
    secure: socket.encrypted === true,
    clientCertificate: socket.getPeerCertificate?.()?.subject !== undefined,
    resumedSession: socket.isSessionReused?.() ?? false,
  };
}

/** An origin, which adds each request to `seen`. */
export function startOrigin(seen, handler, host) {
  const request = (request, response) => {
    seen.push(sighting('origin', request));
    handler(request, response, seen.at(-1));
  };
  return listenToBoth({ request }, host);
}

/** A proxy. It answers a forwarded request with `handler`, in the origin's place, and tunnels only to `ports`. */
export function startProxy(seen, handler, ports) {
  return listenToBoth({
    request(request, response) {
      seen.push(sighting('proxy', request));
      handler(request, response, seen.at(-1));
    },
    connect(request, socket) {
      seen.push(sighting('proxy', request));
      const port = ports.find((one) => request.url.endsWith(`:${one}`));
      if (!port) return socket.destroy();
      const upstream = net.connect({ port, host: '127.0.0.1', noDelay: true });
      upstream.once('connect', () => {
        const { localPort } = upstream;
        tunnelPorts.add(localPort);
        upstream.once('close', () => tunnelPorts.delete(localPort));
      });
      upstream.on('error', () => socket.destroy());
      socket.on('error', () => {}).on('close', () => upstream.destroy());
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(upstream).pipe(socket);
    },
  });
}
