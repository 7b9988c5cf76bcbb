// node examples/serve-range.mjs URL [PORT]: serves that file to players and download managers, with no disk use.
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { NotFoundError, OutOfRangeError, SourceChangedError, open, part } from 'chunked-io';

const [url, port = 0] = process.argv.slice(2);
const PASSED_ON = ['content-type', 'content-encoding', 'etag', 'last-modified'];

/** The one range that is asked for, as part() takes it. HTTP lets a server answer any other with the whole file. */
function rangeOf({ method, headers }) {
  const [, first, last] = /^bytes=(\d{0,15})-(\d{0,15})$/.exec(headers.range) ?? [];
  const version = headers['if-range'];
  if (method !== 'GET' || version?.startsWith('W/')) return undefined;
  if (!first) return Number(last) > 0 ? { from: -last, version } : undefined;
  const [from, to] = [Number(first), Number(last || Infinity)];
  return from <= to ? { from, to, version } : undefined;
}

function send(response, io, status, headers) {
  for (const [name, value] of io.data.headers) if (PASSED_ON.includes(name)) response.setHeader(name, value);
  if (io.size !== undefined) response.setHeader('content-length', io.size);
  response.writeHead(status, { ...headers, 'accept-ranges': 'bytes' });
  return response.req.method === 'HEAD' ? response.end() : pipeline(io.toReadable(), response);
}

const refuse = (response, total) => response.writeHead(416, { 'content-range': `bytes */${total}` }).end();

/** Writes nothing if If-Range names another version, or the origin gives no length. */
async function sendRange(response, { from, to, version }, options) {
  const io = await part(url, from, to, { ...options, headers: { 'if-range': version } });
  if (io.size === 0) return refuse(response, Math.max(from, 0)); // it starts right at the end
  // The origin may have sent another range, or the whole file, so only its total is of use.
  const { headers } = io.data;
  const total = parseInt(headers.get('content-range')?.split('/')[1] ?? headers.get('content-length'));
  const isSame = !version || version === headers.get('etag') || version === headers.get('last-modified');
  if (Number.isNaN(total) || !isSame) return io.close();
  const first = from < 0 ? total - io.size : from;
  await send(response, io, 206, { 'content-range': `bytes ${first}-${first + io.size - 1}/${total}` });
}

async function serve(request, response, options) {
  const range = rangeOf(request);
  try {
    if (range) await sendRange(response, range, options);
  } catch (error) {
    if (error instanceof OutOfRangeError) refuse(response, error.size);
    else if (response.headersSent || !(error instanceof SourceChangedError)) throw error;
  }
  if (!response.headersSent) await send(response, await open(url, options), 200);
}

const server = createServer((request, response) => {
  if (!['GET', 'HEAD'].includes(request.method)) return response.writeHead(405, { allow: 'GET, HEAD' }).end();
  // However the reply ends, this closes the reader, or stops the request that was to open it.
  const over = new AbortController();
  response.on('close', () => over.abort());
  serve(request, response, { rewindable: false, decompress: false, signal: over.signal }).catch((error) => {
    if (error !== over.signal.reason && error.code !== 'ERR_STREAM_PREMATURE_CLOSE') console.error(error);
    // After the head, pipeline() has cut the connection, so the client can't take the body for whole.
    if (!response.headersSent) response.writeHead(error instanceof NotFoundError ? 404 : 502).end();
  });
});
server.listen(port, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
