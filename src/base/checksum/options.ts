// The `checksum` option of downloads and readers, in the forms that people have digests in.
import { record, wrongType, wrongValue } from '../arguments.js';
import { createHash, getHashes } from '../builtins.js';
import { optionWarner } from '../option-warnings.js';

/** A digest of a file. */
export interface ChecksumOptions {
  /** Any hash of `node:crypto`, such as `'sha256'`. */
  algorithm: string;
  /** In hex of either case, or base64. A mismatch is a `ChecksumError`, and a download then keeps no file. */
  expected?: string | undefined;
}

export interface ChecksumSettings {
  /** In lower case. */
  readonly algorithm: string;
  /** In lower-case hex. */
  readonly expected: string | undefined;
  /** Other digests that an SRI string accepts as well. */
  readonly alternatives?: readonly string[];
}

const warnOfSlips = optionWarner(
  ['algorithm', 'expected'],
  Object.fromEntries(
    ['value', 'digest', 'hash', 'hex', 'expect', 'checksum'].map((name) => [name, 'write checksum.expected']),
  ),
  'checksum.',
);

function digestLength(name: string, algorithm: unknown): number {
  try {
    return createHash(algorithm as string).digest().length;
  } catch {
    throw (typeof algorithm === 'string' ? wrongValue : wrongType)(name, 'a hash of node:crypto', algorithm);
  }
}

function hexOf(name: string, digest: unknown, algorithm: string, length: number): string {
  if (typeof digest !== 'string') throw wrongType(name, 'a string', digest);
  const text = digest.trim();
  const isHex = text.length === length * 2 && /^[\da-f]+$/i.test(text);
  const bytes = Buffer.from(text, isHex ? 'hex' : 'base64');
  if (bytes.length === length && /^[\w+/-]+={0,2}$/.test(text)) return bytes.toString('hex');
  throw wrongValue(name, `the ${length} bytes of a ${algorithm} digest, in hex or base64`, digest);
}

function parseOne(text: string): { algorithm: string; expected: string } {
  const [, name, digest] = /^([^:]+):(.*)$/.exec(text) ?? /^([a-z\d]+)-(.*)/i.exec(text) ?? [];
  if (name === undefined)
    throw wrongValue('checksum', "'sha256:HEX', an SRI string such as 'sha512-BASE64', or an object", text);
  const algorithm = name.toLowerCase();
  const length = digestLength("checksum's algorithm", algorithm);
  return { algorithm, expected: hexOf("checksum's digest", digest, algorithm, length) };
}

/** Of the digests that an SRI string lists, those of the strongest algorithm count, and any of them may match. */
function parseText(given: string): ChecksumSettings {
  // Each may end in options, which mean nothing yet.
  const text = given.replace(/\?\S*/g, '').trim();
  const listed = (text.includes(':') ? [text] : text.split(/\s+/)).map(parseOne);
  const { algorithm } = listed.reduce((best, one) =>
    one.expected.length > best.expected.length ? one : best,
  );
  const digests = listed.filter((one) => one.algorithm === algorithm).map((one) => one.expected);
  const [expected, ...alternatives] = [...new Set(digests)].sort();
  return { algorithm, expected, alternatives };
}

/** Whether it is the name of an algorithm alone, as an upload's `checksum` is. */
export function namesOnlyAlgorithm(option: unknown): boolean {
  return typeof option === 'string' && ['crc32', ...getHashes()].includes(option.toLowerCase());
}

/** A digest that could never match is refused now, and not after a long transfer. */
export function checksumSettings(option: ChecksumOptions | string): ChecksumSettings {
  if (typeof option === 'string') return parseText(option);
  const { algorithm, expected } = record('checksum', option);
  warnOfSlips(option);
  const length = digestLength('checksum.algorithm', algorithm);
  return {
    algorithm: algorithm.toLowerCase(),
    expected: expected === undefined ? undefined : hexOf('checksum.expected', expected, algorithm, length),
  };
}
