// The benchmark's own servers: a relay that adds distance, and a sink for uploads.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

/** Puts a loopback URL 40 ms away. `traffic()` gives the connections and bytes since it was last called. */
export async function startFar(url) {
  const far = new URL(url);
  const program = fileURLToPath(new URL('far.mjs', import.meta.url));
  const child = spawn(process.execPath, [program, far.port], { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  far.port = (await lines.next()).value;
  return {
    url: far.origin,
    traffic: async () => (child.stdin.write('\n'), JSON.parse((await lines.next()).value)),
    stop: () => child.stdin.end(),
  };
}

/** Answers each upload with its length, as Ceph would hold them all in memory. With a key and cert, over TLS. */
export async function startSink(tls) {
  function count(request, response) {
    let length = 0;
    request.on('data', (chunk) => (length += chunk.length)).on('end', () => response.end(`${length}`));
  }
  const server = (tls ? https.createServer(tls, count) : http.createServer(count)).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `${tls ? 'https://localhost' : 'http://127.0.0.1'}:${server.address().port}`;
}

/** Answers S3's three multipart calls and keeps nothing. An object's ETag is its length. Gives a client's config. */
export async function startCountingS3() {
  let length = 0;
  function answer({ method, url }, response) {
    if (method === 'PUT') return response.setHeader('etag', '"part"').end();
    if (!url.includes('uploadId=')) return response.end('<Result><UploadId>1</UploadId></Result>');
    response.end(`<Result><ETag>${length}</ETag></Result>`);
    length = 0;
  }
  const server = http.createServer((request, response) => {
    request.on('data', (chunk) => request.method === 'PUT' && (length += chunk.length));
    request.on('end', () => answer(request, response));
  });
  await once(server.unref().listen(0, '127.0.0.1'), 'listening');
  return {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    region: 'us-east-1',
    credentials: { accessKeyId: 'bench', secretAccessKey: 'bench' },
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
  };
}
