// Seeded bytes and dice, so that a seed stands for one call and one server.
import { createCipheriv, createHash } from 'node:crypto';

export const keystream = (seed) =>
  createCipheriv('aes-128-ctr', createHash('md5').update(seed).digest(), Buffer.alloc(16));

/** Returns a seeded die: `roll(n)` is a whole number below n, or 0. */
export function random(seed) {
  const stream = keystream(seed);
  return (below) => stream.update(Buffer.alloc(4)).readUInt32LE() % Math.max(1, below);
}

export const pick = (roll, choices) => choices[roll(choices.length)];
