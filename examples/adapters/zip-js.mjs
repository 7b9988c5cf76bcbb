// For zip.js. Open the reader with { probe: -66_000 }.
import { Reader } from '@zip.js/zip.js';

export const zipReaderOf = (io) =>
  Object.assign(new Reader(), {
    size: io.size,
    readUint8Array: async (position, length) => new Uint8Array((await io.readAt(position, length)).buffer),
  });
