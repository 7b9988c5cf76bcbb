// The soak's server, in a process of its own so that its sockets and heap are not counted.
import { createHash } from 'node:crypto';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { VERSIONS, random } from './shared.mjs';

const zipped = VERSIONS.map((versions) => versions.map((bytes) => gzipSync(bytes, { level: 1 })));
/** How often each recent URL has been asked for. Its faults follow from the URL and that count. */
const counts = new Map();

function sendFile(request, response, roll, { file, style }) {
  const version = roll(25) === 0 ? 1 : 0;
  const bytes = (style === 'gzip' ? zipped : VERSIONS)[file][version];
  const asked = style !== 'plain' && roll(15) > 0 && /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '');
  const from = asked ? Number(asked[1]) : 0;
  if (asked && from >= bytes.length) return response.writeHead(416).end();
  let body = bytes.subarray(from, asked && asked[2] ? Number(asked[2]) + 1 : undefined);
  if (asked && roll(10) === 0) body = body.subarray(0, 1 + roll(body.length));
  response.writeHead(asked ? 206 : 200, {
    ...(style !== 'plain' && roll(40) > 0 && { etag: `"${version}"`, 'accept-ranges': 'bytes' }),
    ...(style === 'gzip' && { 'content-encoding': 'gzip' }),
    ...(roll(6) > 0 && { 'content-length': body.length }),
    ...(asked && { 'content-range': `bytes ${from}-${from + body.length - 1}/${bytes.length}` }),
  });
  const fault = roll(100);
  if (fault >= 13) return response.end(body);
  response.write(body.subarray(0, roll(body.length)), () => {
    if (fault < 8) response.destroy();
    else if (fault < 12) response.socket?.resetAndDestroy();
  });
}

function receivePart(request, response, roll) {
  const hash = createHash('md5');
  if (roll(15) === 0) return request.once('data', () => response.destroy());
  request.on('data', (chunk) => hash.update(chunk));
  request.on('end', () => response.writeHead(200, { etag: hash.digest('hex') }).end());
}

const server = createServer((request, response) => {
  const count = (counts.get(request.url) ?? 0) + 1;
  counts.set(request.url, count);
  if (counts.size > 5000) counts.delete(counts.keys().next().value);
  const [, seed, file, style] = request.url.split('/');
  const roll = random(`${seed} ${request.url} ${count}`);
  const fault = roll(100);
  if (fault < 1) return;
  if (fault < 4) return response.destroy();
  if (fault < 9)
    return response.writeHead([403, 429, 500, 503, 503][roll(5)], { 'retry-after': 0 }).end('no');
  if (fault < 13) return response.writeHead(307, { location: request.url }).end();
  if (request.method === 'PUT') receivePart(request, response, roll);
  else sendFile(request, response, roll, { file, style });
});
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
