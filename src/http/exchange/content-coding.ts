// Undoes a reply's `Content-Encoding`.
import { quote } from '../../base/arguments.js';
import type { Chunks } from '../../base/chunks/chunks.js';
import type { BadCompression } from '../../base/inflate/compressed-input.js';
import { hasZstd, inflate, inflatedChunks, type CompressionFormat } from '../../base/inflate/inflate.js';
import { ConnectionError } from '../../base/errors.js';
import type { Reply } from './reply.js';
import { tokensOf, type RawHeaders } from '../headers/reply-headers.js';
import { badReply } from '../errors/reply-error.js';
import { describe } from '../url.js';

const FORMATS = new Map<string, CompressionFormat>([
  ['gzip', 'gzip'],
  ['x-gzip', 'gzip'],
  ['deflate', 'deflate'],
  ['br', 'br'],
  ['zstd', 'zstd'],
]);

/** The names and media types of a file that is itself in a format. */
const ARCHIVES: Partial<Record<CompressionFormat, { name: RegExp; type: RegExp }>> = {
  gzip: { name: /\.(t?gz|gzip|svgz)$/i, type: /[/+-](gzip|gunzip|tgz|gtar|compressed-tar)$/ },
  br: { name: /\.br$/i, type: /[/+-]brotli$/ },
  zstd: { name: /\.(t?zst|zstd)$/i, type: /[/+-]zstd$/ },
};

/** Real codings that we can't undo. Any other label is a slip, on plain bytes. */
const OTHER_CODINGS = new Set([
  'compress',
  'x-compress',
  'aes128gcm',
  'dcb',
  'dcz',
  'exi',
  'pack200-gzip',
  'bzip2',
  'x-bzip2',
  'xz',
  'lzma',
  'sdch',
  'lz4',
  'snappy',
]);
/** Each layer multiplies what a small body can inflate to, and no honest server needs more. */
const MAX_LAYERS = 3;

const codingNames = (headers: RawHeaders): string[] =>
  tokensOf(headers, 'content-encoding').filter((name) => FORMATS.has(name) || OTHER_CODINGS.has(name));

export const isCoded = (headers: RawHeaders): boolean => codingNames(headers).length > 0;

/** The codings to undo, innermost first. Given `file`, one that is the file's own format is left on. */
export function codingsOf(
  reply: Reply,
  file?: { names: readonly string[]; type: string | undefined },
): CompressionFormat[] {
  const names = codingNames(reply.headers);
  const archive = ARCHIVES[FORMATS.get(names[0] ?? '') as CompressionFormat];
  if (file?.names.some((name) => archive?.name.test(name)) || archive?.type.test(file?.type ?? ''))
    names.shift();
  const advice = 'pass decompress: false to get the bytes as they are';
  if (names.length > MAX_LAYERS)
    throw badReply(reply, `has ${names.length} layers of Content-Encoding: ${advice}`);
  return names.map((name) => {
    const coding = FORMATS.get(name);
    if (!coding || (coding === 'zstd' && !hasZstd()))
      throw badReply(reply, `has the Content-Encoding ${quote(name)}, which this Node can't undo: ${advice}`);
    return coding;
  });
}

function codingError(reply: Reply, format: CompressionFormat, cause: BadCompression): Error {
  // With no length and no framing, a stream that stops half way is the only sign of a broken connection.
  if (cause.cutShort && reply.length === undefined && !reply.headers['transfer-encoding'])
    return new ConnectionError(`${describe(reply.request.target)} broke off inside its ${format} stream`, {
      cause,
    });
  return badReply(
    reply,
    `sent a body that is not valid ${format} (${cause.message}): see the decompress option`,
    { cause },
  );
}

/** Inflates only as fast as it is read, so a small body that grows huge never fills memory. */
export function decoded(source: Chunks, codings: readonly CompressionFormat[], reply: Reply): Chunks {
  return codings.reduceRight(
    (inner: Chunks, format) =>
      inflatedChunks(
        inner,
        (input) => inflate(input, format, true),
        (fault) => codingError(reply, format, fault),
      ),
    source,
  );
}
