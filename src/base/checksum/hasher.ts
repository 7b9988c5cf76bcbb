// One face for the hashes of node:crypto and for CRC32.
import { createHash, zlib } from '../builtins.js';

export interface Hasher {
  update(bytes: Buffer): unknown;
  /** Call it once. */
  digest(): Buffer;
}

/** Its digest is the value in big-endian order, as S3 has it. */
function crc32Hasher(): Hasher {
  let value = 0;
  return {
    update: (bytes) => (value = zlib().crc32(bytes, value)),
    digest() {
      const bytes = Buffer.alloc(4);
      bytes.writeUInt32BE(value);
      return bytes;
    },
  };
}

export function createHasher(algorithm: string): Hasher {
  return algorithm === 'crc32' ? crc32Hasher() : createHash(algorithm);
}
