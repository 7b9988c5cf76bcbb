import { utimesSync } from 'node:fs';
import { Readable } from 'node:stream';
import { ChunkedIO, open, part } from 'chunked-io';
import { fileOf, refilling, split, using } from './data.js';
import { serve, sendFile } from './servers.js';

const oneShot = (options, wrap) => async () => (bytes, sizes) =>
  new ChunkedIO(wrap(split(bytes, sizes)), options);
const padded = (bytes) => Buffer.concat([Buffer.from('<<<'), bytes]);

/** A file that has only just been written is waited for, until a further write would show in its time. */
function oldFileOf(bytes) {
  const path = fileOf(bytes);
  utimesSync(path, 1e9, 1e9);
  return path;
}

const ranges = (options) => async () => (bytes, sizes) =>
  ChunkedIO.fromRanges(
    { size: bytes.length, range: (from, to) => refilling(split(bytes.subarray(from, to + 1), sizes)) },
    options,
  );

/** One server for a whole test. Each reader is opened on a path of its own. */
const remote = (answer, read) => async () => {
  const files = [];
  const server = await serve((request, response) =>
    answer(request, response, ...files[request.url.slice(1)]),
  );
  return (bytes, sizes) => read(`${server.url}/${files.push([bytes, sizes]) - 1}`);
};

function sendInChunks(_, response, bytes, sizes) {
  for (const chunk of split(bytes, sizes)) response.write(chunk);
  response.end();
}

/** Every kind of reader. Each entry resolves with a function from bytes and chunk sizes to a reader. */
export const BACKINGS = {
  memory: oneShot({}, refilling),
  tempfile: oneShot({ memoryLimit: 0 }, refilling),
  'named tempfile': oneShot({ memoryLimit: 3, namedCache: true }, (chunks) => chunks),
  'no cache': oneShot({ rewindable: false }, refilling),
  Readable: oneShot({}, (chunks) => Readable.from(chunks)),
  'web stream': oneShot({}, (chunks) => Readable.toWeb(Readable.from(chunks))),
  ranges: ranges({}),
  'ranges with no cache': ranges({ rewindable: false }),
  'ranges with a small cache': ranges({ maxCacheSize: 10 }),
  'ranges with a bounded tempfile': ranges({ maxCacheSize: 300_000, memoryLimit: 0 }),
  'ranges with a cache of nothing': ranges({ maxCacheSize: 0 }),
  // The bound is all that these suites may go back. test/cache/bounded-cache.test.ts goes past it.
  'bounded cache': async () => (bytes, sizes) =>
    new ChunkedIO(refilling(split(bytes, sizes)), { maxCacheSize: bytes.length, memoryLimit: 20 }),
  file: async () => (bytes) => part(oldFileOf(padded(bytes)), 3),
  Blob: async () => (bytes, sizes) => part(new Blob(split(padded(bytes), sizes)), 3),
  'part of a reader': async () => (bytes, sizes) =>
    part(using(new ChunkedIO(refilling(split(padded(bytes), sizes)))), 3),
  'HTTP without ranges': remote(sendInChunks, open),
  'HTTP with ranges': remote((request, response, bytes) => sendFile(request, response, bytes), open),
  'HTTP with a bounded cache': remote(
    (request, response, bytes) => sendFile(request, response, bytes),
    (url) => open(url, { maxCacheSize: 100_000, memoryLimit: 50_000 }),
  ),
  'part of a URL': remote(
    (request, response, bytes) => sendFile(request, response, padded(bytes)),
    (url) => part(url, 3),
  ),
};
