// The life of a cache's tempfile: making, naming and deleting it.
import { rename, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { reword } from '../base/reword.js';
import { ignore } from '../base/waiting/abort.js';
import { createTempfile, removeFile, unlessMissing } from '../base/files/tempfile.js';

const FULL_DISK = new Set<unknown>(['ENOSPC', 'EDQUOT', 'EFBIG']);

/** Adds the folder and the ways out to Node's error for a tempfile that has no room. It keeps its code. */
export function explainFullDisk(error: unknown, folder: string | undefined): unknown {
  const fault = error as NodeJS.ErrnoException | undefined;
  if (!fault || !FULL_DISK.has(fault.code) || fault.message.includes('tmpDir')) return error;
  const message =
    `${fault.message}: no room for a tempfile in ${JSON.stringify(folder ?? tmpdir())}. ` +
    "Set tmpDir to a larger disk, bound a reader's cache with maxCacheSize, or turn it off with rewindable: false";
  return reword(fault, message);
}

/** A cache's tempfile. It refers to no reader, so it can be released after one has been collected. */
export class CacheFile {
  readonly handle: Promise<FileHandle>;
  /** Set for as long as the file has a name. */
  #path: string | undefined;
  #renaming: Promise<unknown> | undefined;
  #closing: Promise<void> | undefined;
  #published = false;

  constructor(folder: string | undefined, named: boolean) {
    this.handle = this.#create(folder, named);
  }

  async #create(folder: string | undefined, named: boolean): Promise<FileHandle> {
    const { path, handle } = await createTempfile(folder);
    // Where an open file can't be unlinked, it keeps its name until it is closed.
    if (named || !(await unlink(path).then(() => true, ignore))) this.#path = path;
    return handle;
  }

  /** Gives a named file its extension, and returns its path, unless another program has removed it. Safe to repeat. */
  async publish(extension: string): Promise<string | undefined> {
    const from = this.#path as string;
    const to = this.#published ? from : from + extension;
    const renaming = rename(from, to).then(() => (this.#path = to), unlessMissing);
    this.#renaming = renaming;
    const path = await renaming;
    this.#published ||= path !== undefined;
    return path;
  }

  /** Safe to repeat. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    await (await this.handle.catch(ignore))?.close();
    await this.#renaming?.catch(ignore);
    if (this.#path !== undefined) await removeFile(this.#path);
  }

  /** For a reader that was dropped unclosed. A path that was handed out may still be in use, so it stays. */
  abandon(): void {
    if (this.#published) this.#path = undefined;
    this.close().catch(ignore);
  }
}
