// Finds a safe file name in `Content-Disposition` or the URL.
import { extname } from 'node:path';
import { util } from '../../base/builtins.js';
import { contentDisposition } from '../lazy-require.cjs';
import type { Reply } from '../exchange/reply.js';
import { guessText, pathnameOf, unescapeBytes, type Target } from '../url.js';
import { valuesOf } from './reply-headers.js';

const MAX_NAME_BYTES = 255;
/** Control characters, and those that reorder text to disguise an extension. */
const INVISIBLE = /[\p{Cc}\p{Cs}\u202a-\u202e\u2066-\u2069]/gu;
/** Such as `.tar.gz` and `.csv.zst`, which count as one. */
const DOUBLE_EXTENSION = /(?<=.)\.(tar\.\w{1,5}|[a-z]{3,6}\.(gz|bz2|xz|zst|br))$/i;

/** The name's extension with its dot, if it is a plausible one, else `''`. */
export function extensionOf(filename: string | undefined): string {
  const extension = extname(filename ?? '');
  return /^\.[\p{L}\p{N}_+-]{1,32}$/u.test(extension) ? extension : '';
}

/** As much of the start of `text` as fits in `most` bytes of UTF-8. */
export function cutToBytes(text: string, most: number): string {
  return text.slice(0, new (util().TextEncoder)().encodeInto(text, new Uint8Array(most)).read);
}

/** The name with `suffix` before its extension, and its stem cut to what a file system takes. */
export function fittedName(name: string, suffix: string = ''): string {
  const extension = DOUBLE_EXTENSION.exec(name)?.[0] ?? extensionOf(name);
  const ending = suffix + extension;
  const stem = name.slice(0, name.length - extension.length);
  return cutToBytes(stem, MAX_NAME_BYTES - Buffer.byteLength(ending)) + ending;
}

function bareName(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  const name = text
    .slice(Math.max(text.lastIndexOf('/'), text.lastIndexOf('\\')) + 1)
    .replace(INVISIBLE, '')
    .trim()
    // To Windows, `C:name` is on another drive and `name:text` is a hidden stream. A name may travel there later.
    .replace(process.platform === 'win32' ? /:/g : /(?<=^[a-z]):/i, '_');
  if (name === '' || name === '.' || name === '..') return undefined;
  return Buffer.byteLength(name) > MAX_NAME_BYTES ? fittedName(name) : name;
}

/** Servers percent-encode a plain `filename` too, and browsers undo that. A name like `5%.txt` is left alone. */
function unescaped(name: string | undefined): string | undefined {
  try {
    return name && decodeURIComponent(name);
  } catch {
    return name;
  }
}

function fromDisposition(header: string): string | undefined {
  // Servers leave out the type, quote `filename*`, and send raw UTF-8, all of which browsers accept.
  // A proxy may also have joined two copies of the header.
  const single = header.replace(/, ?(attachment|inline); ?filename/i, '; filename');
  const { decodeExtended, parse } = contentDisposition();
  const { parameters } = parse(`attachment; ${single}`, { extended: false });
  const text = (value: string | undefined): string | undefined =>
    value && guessText(Buffer.from(value, 'latin1'));
  return (
    bareName(decodeExtended(text(parameters['filename*']) ?? '')) ??
    bareName(unescaped(text(parameters['filename'])))
  );
}

function fromPath(pathname: string): string {
  const last = pathname.slice(pathname.lastIndexOf('/') + 1);
  return last.includes('%') ? guessText(unescapeBytes(last)) : last;
}

/** A bare name, which can't lead out of a folder, from the header or else from the URL's path. */
export function filenameOf(disposition: string | undefined, target: Target): string | undefined {
  return (disposition ? fromDisposition(disposition) : undefined) ?? bareName(fromPath(pathnameOf(target)));
}

/** Every name that a reply's file goes by. A redirect to a blob's id hides the name that was asked for. */
export function namesOf(
  { headers, request }: Pick<Reply, 'headers' | 'request'>,
  savedAs: string | undefined,
): string[] {
  const stated = fromDisposition(valuesOf(headers, 'content-disposition')[0] ?? '');
  const targets = extensionOf(stated) ? [] : [...(request.earlier ?? []), request.target];
  return [savedAs, stated, ...targets.map((target) => filenameOf(undefined, target))].filter(
    (name) => name !== undefined,
  );
}
