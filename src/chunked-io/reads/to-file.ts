// toFile(): a reader's whole content as a file on disk.
import { ignore } from '../../base/abort.js';
import { record } from '../../base/arguments.js';
import { chunksBetween } from '../../base/ranges/positional.js';
import { BatchedWriter } from '../../base/disk/batched-writer.js';
import { createTempfile, discardFile, dottedExtension, removeFile } from '../../base/disk/tempfile.js';
import type { Cursor } from '../state/cursor.js';

/** How {@link ChunkedIO.toFile} names its file. */
export interface ToFileOptions {
  /** The file's extension, with or without the dot. Only the first call's counts. */
  extension?: string | undefined;
}

/** The one file that stands for a reader's whole content. */
export class FileCopy {
  readonly #cursor: Cursor;
  readonly #tmpDir: string | undefined;
  #path: Promise<string> | undefined;

  constructor(cursor: Cursor, tmpDir: string | undefined) {
    this.#cursor = cursor;
    this.#tmpDir = tmpDir;
  }

  async path(options: ToFileOptions): Promise<string> {
    const { lifetime } = this.#cursor;
    const extension = dottedExtension(record('options', options).extension);
    lifetime.throwIfClosed();
    if (!this.#path) {
      this.#cursor.requireRewindable('toFile');
      lifetime.pin();
      this.#path = this.#make(extension);
      this.#path.catch(() => (this.#path = undefined));
    }
    return this.#cursor.outsideQueue(this.#path);
  }

  async #make(extension: string): Promise<string> {
    const { backing, lifetime } = this.#cursor;
    const existing = await backing.file(extension);
    if (existing !== undefined) return existing;
    lifetime.throwIfClosed();
    const copying = this.#copy(extension);
    lifetime.defer(() => copying.then(removeFile, ignore));
    return copying;
  }

  async #copy(extension: string): Promise<string> {
    const { backing, lifetime } = this.#cursor;
    const { path, handle } = await createTempfile(this.#tmpDir, extension);
    try {
      const writer = new BatchedWriter(handle);
      const chunks = chunksBetween(backing, 0, Infinity);
      for (let at = 0, step; !(step = await lifetime.guard(chunks.next())).done; at += step.value.length) {
        await writer.write(at, step.value);
      }
      await writer.flush();
      await handle.close();
      return path;
    } catch (error) {
      await discardFile({ path, handle });
      throw error;
    }
  }
}
