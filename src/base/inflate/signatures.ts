// Knows compressed files and archives by their first bytes.

const SIGNATURES = [
  { format: 'gzip', bytes: [0x1f, 0x8b] },
  { format: 'zstd', bytes: [0x28, 0xb5, 0x2f, 0xfd] },
  { format: 'zip', bytes: [0x50, 0x4b, 3, 4] },
  { format: 'bzip2', bytes: [0x42, 0x5a, 0x68] },
  { format: 'xz', bytes: [0xfd, 0x37, 0x7a, 0x58] },
  // A zstd file may start with any of sixteen skippable frames, as those of pzstd do.
  ...Array.from(
    { length: 16 },
    (_, kind) => ({ format: 'zstd', bytes: [0x50 + kind, 0x2a, 0x4d, 0x18] }) as const,
  ),
] as const;

export type Signature = (typeof SIGNATURES)[number]['format'];

const fits = (bytes: readonly number[], start: ArrayLike<number>): boolean =>
  bytes.every((byte, index) => (start[index] ?? byte) === byte);

/** Whether data with this start is in `format`, or could be once more of it has come. */
export function mayStart(format: Signature, start: ArrayLike<number>): boolean {
  return SIGNATURES.some((signature) => signature.format === format && fits(signature.bytes, start));
}

/** The format that data with this start is in, or `'undecided'` if further bytes could still make it one. */
export function signatureOf(start: ArrayLike<number>): Signature | 'undecided' | undefined {
  const match = SIGNATURES.find(({ bytes }) => fits(bytes, start));
  return match && (start.length < match.bytes.length ? 'undecided' : match.format);
}
