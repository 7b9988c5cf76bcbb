import { createCipheriv, createHash } from 'node:crypto';

const keystream = (seed) =>
  createCipheriv('aes-128-ctr', createHash('md5').update(seed).digest(), Buffer.alloc(16));

/** Returns a seeded die: `roll(n)` is a whole number below n, or 0. */
export function random(seed) {
  const stream = keystream(seed);
  return (below) => stream.update(Buffer.alloc(4)).readUInt32LE() % Math.max(1, below);
}

/** The files, each in two versions of equal length. */
export const VERSIONS = [0, 1, 900, 20_000, 20_000, 70_000, 70_000, 300_000, 700_000, 1_400_000].map(
  (size, file) => [0, 1].map((version) => keystream(`${file} ${version}`).update(Buffer.alloc(size))),
);
