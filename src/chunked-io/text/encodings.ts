// The text encodings that a reader knows, and the faults of Node's decoders that they work around.
import { isAscii, isUtf8, transcode } from 'node:buffer';
import type { TextDecoder } from 'node:util';
import { util } from '../../base/builtins.js';
import { quote, wrongType, wrongValue } from '../../base/arguments.js';

export interface Encoding {
  /** The standard name, as `TextDecoder` gives it. */
  readonly name: string;
  readonly kind: 'utf-8' | 'utf-16' | 'single-byte' | 'multi-byte';
  /** The bytes in a code unit, and so in a line end. */
  readonly unit: 1 | 2;
  /** The text, or `undefined` if the bytes are not valid. With `replace`, those become U+FFFD. */
  decode(bytes: Buffer, replace: boolean): string | undefined;
}

const MULTI_BYTE = new Set(['big5', 'euc-jp', 'euc-kr', 'gb18030', 'gbk', 'shift_jis']);

/**
 * Node's tables lack the Windows extension of EUC-KR and the Hong Kong one of Big5. It turns those
 * bytes into control and private-use characters without complaint, so we count them as invalid.
 */
const MISREAD: Record<string, RegExp> = {
  'euc-kr': /[\x80-\x9f]/g,
  'euc-jp': /[\x80-\x9f]/g,
  big5: /[\x80-\x9f\ue000-\uf8ff]/g,
};

// eslint-disable-next-line no-control-regex -- these are the characters in question
const IBM_CONTROLS = /[\x1a\x1c\x7f]/g;
const IBM_CONTROL_BYTES = Buffer.from([0x1a, 0x1c, 0x7f]);

/** Below this length, a call into Node costs more than the decoding does. */
const SHORT_TEXT = 256;
/** Before Node 24, `transcode` is over ten times as fast as V8's decoder. From then on it is slower. */
const TRANSCODE_FROM = parseInt(process.versions.node) < 24 ? SHORT_TEXT : Infinity;

const UTF_8: Encoding = {
  name: 'utf-8',
  kind: 'utf-8',
  unit: 1,
  decode(bytes, replace) {
    if (isAscii(bytes)) return bytes.toString('latin1');
    if (!isUtf8(bytes)) return replace ? bytes.toString() : undefined;
    return bytes.length < TRANSCODE_FROM
      ? bytes.toString()
      : transcode(bytes, 'utf8', 'utf16le').toString('utf16le');
  },
};

/** Decodes a part of `bytes` strictly. Short UTF-8 takes one call into Node this way, where `decode` takes three. */
export function decodeBetween(
  encoding: Encoding,
  bytes: Buffer,
  start: number,
  end: number,
): string | undefined {
  if (encoding === UTF_8 && end - start < SHORT_TEXT) {
    const text = bytes.toString(undefined, start, end);
    if (!text.includes('\ufffd')) return text;
  }
  return encoding.decode(bytes.subarray(start, end), false);
}

const decoderFor = (name: string, fatal: boolean): TextDecoder =>
  new (util().TextDecoder)(name, { fatal, ignoreBOM: true });

/** Runs a fatal decoder, and gives `undefined` for invalid bytes. */
function attempt(name: string, decode: () => string): string | undefined {
  try {
    const text = decode();
    return MISREAD[name] && text.search(MISREAD[name]) >= 0 ? undefined : text;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_ENCODING_INVALID_ENCODED_DATA') return undefined;
    throw error;
  }
}

function viaTextDecoder(name: string): Encoding {
  const kind = name.startsWith('utf-16') ? 'utf-16' : MULTI_BYTE.has(name) ? 'multi-byte' : 'single-byte';
  // Node 20 reads windows-1252 as latin1 unless it streams. Single bytes leave no state behind.
  const options = { stream: kind === 'single-byte' };
  const lenient = decoderFor(name, false);
  let strict = decoderFor(name, true);
  // Node's Shift_JIS and IBM866 shuffle three control characters, DOS's end-of-file mark among them.
  const shuffled = kind === 'utf-16' ? '' : lenient.decode(IBM_CONTROL_BYTES, options);
  const unshuffle = (char: string): string =>
    String.fromCharCode(IBM_CONTROL_BYTES[shuffled.indexOf(char)] as number);
  return {
    name,
    kind,
    unit: kind === 'utf-16' ? 2 : 1,
    decode(bytes, replace) {
      if (kind !== 'utf-16' && isAscii(bytes)) return bytes.toString('latin1');
      let text = attempt(name, () => strict.decode(bytes, options));
      if (text === undefined) {
        strict = decoderFor(name, true);
        if (!replace) return undefined;
        text = lenient.decode(bytes, options);
        if (MISREAD[name]) text = text.replace(MISREAD[name], '\ufffd');
      }
      return shuffled.startsWith('\x1c') ? text.replace(IBM_CONTROLS, unshuffle) : text;
    },
  };
}

const known = new Map<string, Encoding>([['utf-8', UTF_8]]);

/** The encoding for a label, if there is one that can be read from any line's start. */
export function findEncoding(label: string): Encoding | undefined {
  let name = label;
  try {
    if (!known.has(name))
      name = new (util().TextDecoder)(label.replace(/^(utf16le|ucs2)$/i, 'utf-16le')).encoding;
  } catch {
    return undefined;
  }
  if (name === 'iso-2022-jp') return undefined;
  if (!known.has(name)) known.set(name, viaTextDecoder(name));
  return known.get(name);
}

export function requireEncoding(label: unknown): Encoding {
  const expected = 'a TextDecoder label other than ISO-2022-JP';
  if (typeof label !== 'string') throw wrongType('encoding', expected, label);
  const encoding = findEncoding(label);
  if (!encoding) throw wrongValue('encoding', expected, label);
  return encoding;
}

/** Where the first invalid sequence starts in `bytes`, which hold one. */
export function firstInvalid({ name }: Encoding, bytes: Buffer): number {
  const feed = (decoder: TextDecoder, from: number, end: number): string | undefined =>
    attempt(name, () => decoder.decode(bytes.subarray(from, end), { stream: true }));
  // Long strides find the neighbourhood, and single bytes the place.
  const stride = 4096;
  let decoder = decoderFor(name, true);
  let near = 0;
  while (near + stride < bytes.length && feed(decoder, near, near + stride) !== undefined) near += stride;
  let valid = Math.max(0, near - 8);
  decoder = decoderFor(name, true);
  feed(decoder, 0, valid);
  for (let at = valid; at < bytes.length; at++) {
    const text = feed(decoder, at, at + 1);
    if (text === undefined) break;
    if (text !== '') valid = at + 1;
  }
  return valid;
}

/** A separator as the bytes to look for. */
export function encodeSeparator(encoding: Encoding, separator: string): Buffer {
  const { kind, name } = encoding;
  if (/\p{Cs}/u.test(separator)) throw wrongValue('separator', 'whole characters', separator);
  if (kind === 'utf-16') {
    const bytes = Buffer.from(separator, 'utf16le');
    return name === 'utf-16be' ? bytes.swap16() : bytes;
  }
  if (kind === 'utf-8' || /^[\r\n]*$/.test(separator)) return Buffer.from(separator);
  if (kind === 'multi-byte') {
    throw new TypeError(
      `separator must be a line end in ${name}, where others can match inside a character, got ${quote(separator)}`,
    );
  }
  const table = encoding.decode(Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)), true) as string;
  const bytes = Array.from(separator, (char) => (char === '\ufffd' ? -1 : table.indexOf(char)));
  if (bytes.includes(-1)) throw wrongValue('separator', `text that ${name} can hold`, separator);
  return Buffer.from(bytes);
}
