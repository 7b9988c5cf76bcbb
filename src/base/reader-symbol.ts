// How the layers below the reader know one.

/** A registered symbol, so that a reader from the CJS build is known to the ESM build too. */
export const POSITIONAL = Symbol.for('chunked-io.positional.v1');

/** How many bytes are left of a reader whose size is known. Anything else gives `undefined`. */
export function bytesLeftOf(value: unknown): number | undefined {
  if (!(POSITIONAL in Object(value))) return undefined;
  const { size, pos } = value as { size: number | undefined; pos: number };
  return size === undefined ? undefined : Math.max(0, size - pos);
}
