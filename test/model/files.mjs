// The files that the model's server holds, and the versions that each goes through.
import { gzipSync } from 'node:zlib';
import { keystream } from './random.mjs';

const SIZES = [0, 1, 900, 20_000, 20_001, 70_000, 70_001, 300_000, 700_000, 1_400_000];
/** More than a reply buffers, so that one which is not read stays unfinished. */
const LARGE = 3_000_000;
/** A growing file gains this many bytes with each request, up to so many times. */
const GROWTH = { bytes: 1111, times: 30 };

const longer = (size) => Math.ceil(size * 1.5) + 7;

const WORDS = 'id name city order total paid open late north south east west item note'.split(' ');

/** Lines that compress as a log does. The two editions have no byte in common. */
function text(edition) {
  const size = longer(SIZES.at(-1));
  const dice = keystream(`text ${edition}`).update(Buffer.alloc(Math.ceil(size / 3)));
  const [space, end] = edition ? '_\r' : ' \n';
  const words = Array.from(dice, (die) => WORDS[die % WORDS.length] + (die < 30 ? end : space)).join('');
  return Buffer.from(edition ? words.toUpperCase() : words);
}

function noise(edition) {
  const bytes = keystream('noise').update(Buffer.alloc(longer(LARGE)));
  if (edition) for (let at = 0; at < bytes.length; at++) bytes[at] ^= 0x55;
  return bytes;
}

// Random bytes alone would hide a fault in compressed ranges.
const [TEXT, NOISE] = [text, noise].map((make) => [make(0), make(1)]);

/** Each file is the start of an edition. */
export const FILES = [
  ...SIZES.flatMap((size) => [TEXT, NOISE].map((editions) => ({ size, editions }))),
  { size: LARGE, editions: NOISE },
];

export const filesOf = (least, most) =>
  FILES.flatMap(({ size }, file) => (size >= least && size <= most ? [file] : []));

const made = new Map();

function memoized(make) {
  return (...args) => {
    const key = args.join();
    if (!made.has(key)) made.set(key, make(...args));
    return made.get(key);
  };
}

/** Frees the versions that have been made so far, so that they don't pass for a leak. */
export const forgetContents = () => made.clear();

/** A number stands for the original after it has grown that many times. */
export const contentOf = memoized((file, version) => {
  const { size, editions } = FILES[file];
  if (typeof version === 'number') return editions[0].subarray(0, size + version * GROWTH.bytes);
  if (version === 'original') return editions[0].subarray(0, size);
  if (version !== 'patched')
    return editions[1].subarray(0, { rewritten: size, longer: longer(size), shorter: size >> 1 }[version]);
  // Only its first and last byte differ, so an overlap does not tell it from the original.
  const bytes = Buffer.from(editions[0].subarray(0, size));
  for (const at of new Set([0, size - 1])) bytes[at] ^= 0x80;
  return bytes;
});

export const grownBy = (requests) => Math.min(requests, GROWTH.times);
export const GROWN_VERSIONS = Array.from({ length: GROWTH.times + 1 }, (_, times) => times);

export const GZIP_LEVELS = [1, 4];
export const gzipOf = memoized((file, version, level) => gzipSync(contentOf(file, version), { level }));

export const LOGIN_PAGE = Buffer.from('<!DOCTYPE html><html><title>Sign in</title><form></form></html>');
