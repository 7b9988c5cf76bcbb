// toFile(): a reader's whole content as a file on disk.
import { stat } from 'node:fs/promises';
import { ignore } from '../../base/waiting/abort.js';
import { record } from '../../base/arguments.js';
import { chunksBetween } from '../../base/chunks/positional.js';
import { BatchedWriter } from '../../base/files/batched-writer.js';
import { explainFullDisk } from '../../cache/cache-file.js';
import {
  createTempfile,
  discardFile,
  dottedExtension,
  removeFile,
  unlessMissing,
} from '../../base/files/tempfile.js';
import { SourceChangedError } from '../../base/errors.js';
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
  #extension = '';

  constructor(cursor: Cursor, tmpDir: string | undefined) {
    this.#cursor = cursor;
    this.#tmpDir = tmpDir;
  }

  async path(options: ToFileOptions): Promise<string> {
    const cursor = this.#cursor;
    const extension = dottedExtension(record('options', options).extension);
    cursor.lifetime.throwIfClosed();
    if (!this.#path) {
      cursor.requireRewindable('toFile');
      cursor.lifetime.pin();
      this.#extension = extension;
    }
    const making = (this.#path = this.#path?.then((path) => this.#restore(path)) ?? this.#make());
    making.catch(() => this.#path === making && (this.#path = undefined));
    return cursor.outsideQueue(making);
  }

  /** A cleaner of the temp folder may have removed the file since it was made. */
  async #restore(path: string): Promise<string> {
    if (await stat(path).catch(unlessMissing)) return path;
    try {
      this.#cursor.requireRewindable('Making it again');
      return await this.#make();
    } catch (cause) {
      this.#cursor.lifetime.throwIfClosed();
      const fault = `was removed by another program, and can't be made again: ${(cause as Error).message}`;
      throw new SourceChangedError(`The file ${JSON.stringify(path)} ${fault}`, { cause });
    }
  }

  async #make(): Promise<string> {
    const extension = this.#extension;
    const { backing, lifetime, handedOut } = this.#cursor;
    if (backing.kind === 'stream') backing.pulled.requireKept(0, handedOut, false);
    const existing = await backing.file(extension);
    if (existing !== undefined) return existing;
    lifetime.throwIfClosed();
    const copying = this.#copy(extension);
    lifetime.defer(() => copying.then(removeFile, ignore));
    return copying;
  }

  async #copy(extension: string): Promise<string> {
    const cursor = this.#cursor;
    const { lifetime } = cursor;
    const { path, handle } = await createTempfile(this.#tmpDir, extension);
    const explain = (error: unknown): never => {
      throw explainFullDisk(error, this.#tmpDir);
    };
    try {
      const writer = new BatchedWriter(handle);
      const chunks = chunksBetween({ fetch: (at, want) => cursor.fetchAside(at, want) }, 0, Infinity);
      for (let at = 0, step; !(step = await lifetime.guard(chunks.next())).done; at += step.value.length) {
        await writer.write(at, step.value)?.catch(explain);
      }
      await writer.flush().catch(explain);
      await handle.close();
      return path;
    } catch (error) {
      await discardFile({ path, handle });
      throw error;
    }
  }
}
