// `fetch` inflates a coded body and leaves its headers as they were. Coding it again makes the two agree, so
// that it is inflated once, and an archive stays one. For tests only.
import { Readable, pipeline, type Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { ignore } from '../base/waiting/abort.js';
import { NO_BYTES, startingWith, type Chunks } from '../base/chunks/chunks.js';
import { signatureOf } from '../base/inflate/signatures.js';
import { clearTimeout, setTimeout } from '../base/waiting/timers.js';
import { tokensOf, type RawHeaders } from '../http/headers/reply-headers.js';
import { zlib } from '../base/builtins.js';

type Compressor = Transform & Zlib;

const COMPRESSORS = new Map([
  ['gzip', 'createGzip'],
  ['x-gzip', 'createGzip'],
  ['deflate', 'createDeflate'],
  ['br', 'createBrotliCompress'],
  ['zstd', 'createZstdCompress'],
]);

/** Gives `undefined` for a coding that is unknown, or that this Node lacks. */
function compressorOf(coding: string): (() => Compressor) | undefined {
  const name = COMPRESSORS.get(coding);
  return name ? (zlib() as unknown as Partial<Record<string, () => Compressor>>)[name] : undefined;
}

/** A body that pauses this long is flushed. A flush after each chunk would change a whole archive's bytes. */
const PAUSE = 100;

export async function* chunksFrom(source: Chunks): AsyncGenerator<Buffer> {
  for (let chunk; (chunk = await source.next());) yield chunk;
}

function compress(source: Readable, create: () => Compressor): Readable {
  const compressor = create();
  const flushing = setTimeout(() => compressor.flush(), PAUSE).unref();
  compressor.once('close', () => clearTimeout(flushing));
  source.on('data', () => flushing.refresh());
  return pipeline(source, compressor, ignore);
}

async function* recompressed(
  body: Chunks,
  codings: string[],
  compressors: (() => Compressor)[],
): AsyncGenerator<Buffer> {
  const first = (await body.next()) ?? NO_BYTES;
  const chunks = chunksFrom(startingWith(first, body));
  // An older fetch does not know zstd.
  const untouched = codings.includes('zstd') && signatureOf(first) === 'zstd';
  yield* untouched ? chunks : compressors.reduce(compress, Readable.from(chunks));
}

/** The body of a response from `fetch`, in the codings that `headers` name. Those are brought in line with it. */
export function bodyAsLabelled(body: Chunks, headers: RawHeaders): AsyncIterable<Buffer> {
  const codings = tokensOf(headers, 'content-encoding');
  const compressors = codings.flatMap((name) => compressorOf(name) ?? []);
  const inflated = codings.length > 0 && compressors.length === codings.length;
  if (!inflated || headers['content-length'] === '0') return chunksFrom(body);
  // These are not the server's own bytes any more, so no range of those can be joined to them.
  const { etag } = headers;
  if (typeof etag === 'string' && !etag.startsWith('W/')) headers['etag'] = `W/${etag}`;
  delete headers['content-length'];
  return recompressed(body, codings, compressors);
}
