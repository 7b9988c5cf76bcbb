// Hashes a file's bytes on their way through, and compares the digest.
import type { Chunks } from '../chunks/chunks.js';
import { ChecksumError } from '../errors.js';
import { createHasher, type Hasher } from './hasher.js';
import type { ChecksumSettings } from './options.js';

export class Digest {
  readonly #settings: ChecksumSettings;
  readonly #hash: Hasher;
  #length = 0;
  #actual: string | undefined;

  constructor(settings: ChecksumSettings) {
    this.#settings = settings;
    this.#hash = createHasher(settings.algorithm);
  }

  /** How many bytes have been hashed. */
  get length(): number {
    return this.#length;
  }

  update(chunk: Buffer): void {
    this.#hash.update(chunk);
    this.#length += chunk.length;
  }

  /** Returns the digest in hex, or throws if it is not the expected one. Safe to repeat. */
  verify(): string {
    const actual = (this.#actual ??= this.#hash.digest().toString('hex'));
    const { algorithm, expected = actual, alternatives = [] } = this.#settings;
    if (actual === expected || alternatives.includes(actual)) return actual;
    const accepted = [expected, ...alternatives].join(' or ');
    throw new ChecksumError(`The file's ${algorithm} is ${actual}, but checksum.expected is ${accepted}`, {
      expected,
      actual,
    });
  }
}

/**
 * Gives a `ChecksumError` in place of the end. Where the source is held to a known `size`, it comes in place
 * of the last chunk, so that whoever counts bytes never gets them all.
 */
export function digested(source: Chunks, digest: Digest, size: number | undefined): Chunks {
  return {
    borrowed: source.borrowed,
    close: () => source.close(),
    async next() {
      const chunk = await source.next();
      if (chunk) digest.update(chunk);
      if (!chunk || digest.length === size) digest.verify();
      return chunk;
    },
  };
}
