// For file-type and music-metadata. Open the reader with { probe: 8192 }.
import { AbstractRandomAccessTokenizer, EndOfStreamError } from 'strtok3';

export const tokenizerOf = (io, { mimeType, signal } = {}) =>
  new (class extends AbstractRandomAccessTokenizer {
    fileInfo = { size: io.size, mimeType };
    async readAt(target, { position, length, mayBeLess }) {
      const bytes = await io.readAt(position, length, { signal });
      if (bytes.length < length && !mayBeLess) throw new EndOfStreamError();
      return bytes.copy(target);
    }
  })();
