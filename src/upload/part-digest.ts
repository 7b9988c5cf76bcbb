// The digest of a part, or of what is left of it.
import { createHasher } from '../base/checksum/hasher.js';
import { untilAborted, type AbortScope } from '../base/waiting/abort.js';
import { turnIfDue } from '../base/waiting/event-loop.js';
import type { PartBytes } from './part-bytes.js';

/** The length of each algorithm's digest in base64, in ascending order. */
const BASE64_LENGTHS = { crc32: 8, md5: 24, sha1: 28, sha256: 44 };

export type PartAlgorithm = keyof typeof BASE64_LENGTHS;

export const PART_ALGORITHMS = /* @__PURE__ */ Object.keys(BASE64_LENGTHS) as PartAlgorithm[];

/** Hashing this much takes about a millisecond, after which timers may run. */
const HASH_BLOCK = 512 * 1024;

/** A saved record names no algorithm, so its digest's length tells. A malformed digest then just fails to match. */
export function algorithmOf(checksum: string): PartAlgorithm {
  return PART_ALGORITHMS.find((algorithm) => checksum.length <= BASE64_LENGTHS[algorithm]) ?? 'sha256';
}

/** The digest, in base64, of the bytes after the first `skip`. */
export async function digestOf(
  bytes: PartBytes,
  algorithm: PartAlgorithm,
  scope: AbortScope,
  skip: number = 0,
): Promise<string> {
  const hasher = createHasher(algorithm);
  const hashAll = async (): Promise<void> => {
    for await (const chunk of bytes.chunks(skip)) {
      for (let at = 0; at < chunk.length; at += HASH_BLOCK) {
        await turnIfDue();
        scope.throwIfAborted();
        hasher.update(chunk.subarray(at, at + HASH_BLOCK));
      }
    }
  };
  await untilAborted(hashAll(), scope);
  return hasher.digest().toString('base64');
}
