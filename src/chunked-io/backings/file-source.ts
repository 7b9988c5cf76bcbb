// Reads a local file by offset, and notices if it changes.
import type { BigIntStats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { ignore } from '../../base/waiting/abort.js';
import { readFully } from '../../base/files/file-io.js';
import { ReadLanes } from '../../base/files/read-lanes.js';
import { SourceChangedError } from '../../base/errors.js';
import type { Positional } from '../../base/chunks/positional.js';
import { MAX_BLOCK } from './block-size.js';

const sameFile = (a: BigIntStats, b: BigIntStats): boolean =>
  a.ino === b.ino && a.size === b.size && a.mtimeNs === b.mtimeNs;

export const nameOf = (file: string | FileHandle): string =>
  typeof file === 'string' ? `The file ${JSON.stringify(file)}` : 'The file';

/**
 * One version of a file: after each block is read, its inode, size and time must be unchanged. A path
 * is open only while a read is in flight; a handle stays the caller's.
 */
export class FileSource implements Positional<'file'> {
  readonly kind = 'file';
  readonly size: number;
  /** Set where the file can be opened by it, with just this content. */
  readonly path: string | undefined;
  /** For messages. */
  protected name: string;
  readonly #file: string | FileHandle;
  #stats: BigIntStats | undefined;
  /** The descriptor that the reads in flight share. */
  #opening: Promise<FileHandle> | undefined;
  #reads = 0;
  readonly #lanes = new ReadLanes();
  /** A block to read into again, unless the collector takes it first. */
  #spare: WeakRef<Buffer> | undefined;

  /** Without `stats`, the version is the one that the first read finds. */
  constructor(file: string | FileHandle, size: number, stats?: BigIntStats) {
    this.size = size;
    this.path = typeof file === 'string' ? file : undefined;
    this.name = nameOf(file);
    this.#file = file;
    this.#stats = stats;
  }

  async fetch(position: number, want: number): Promise<Buffer | null> {
    const length = Math.min(want, MAX_BLOCK, this.size - position);
    return length > 0 ? this.#lanes.run(() => this.readInto(this.#bufferOf(length), position)) : null;
  }

  /** Takes back a result of `fetch` that nobody refers to any more. Fresh blocks cost a fifth of reading lines. */
  giveBack(block: Buffer): void {
    this.#spare = new WeakRef(block);
  }

  #bufferOf(length: number): Buffer {
    const spare = this.#spare?.deref();
    if (spare?.length !== length) return Buffer.allocUnsafeSlow(length);
    this.#spare = undefined;
    return spare;
  }

  /** Fills `bytes`, which must not reach past the end, and returns them. */
  async readInto(bytes: Buffer, position: number): Promise<Buffer> {
    this.#reads++;
    const opening = (this.#opening ??= this.#open());
    try {
      const handle = await opening;
      const count = await readFully(handle, bytes, position);
      const now = await handle.stat({ bigint: true });
      await this.check(now);
      if (count < bytes.length) throw this.fault('changed');
      return bytes;
    } finally {
      if (--this.#reads === 0) {
        this.#opening = undefined;
        if (typeof this.#file === 'string') await (await opening.catch(ignore))?.close();
      }
    }
  }

  /** Throws unless the file, as it is `now`, still has the bytes that it had at first. */
  protected async check(now: BigIntStats): Promise<void> {
    const first = (this.#stats ??= now);
    if (Number(now.size) === this.size && sameFile(now, first)) return;
    if (now.size === first.size && now.mtimeNs === first.mtimeNs && now.ino !== first.ino) {
      const advice =
        ': only its inode differs. If its mount renumbers unchanged files, pass a FileHandle in place of the path';
      throw this.fault('changed', this.path === undefined ? '' : advice);
    }
    const grown = Number(now.size) > this.size && now.ino === first.ino;
    const advice = ': it has grown. If it is only ever appended to, as a log is, set appendOnly: true';
    throw this.fault('changed', grown ? advice : '');
  }

  /** Releases what is held between reads, which for this class is nothing. */
  async close(): Promise<void> {}

  async #open(): Promise<FileHandle> {
    if (typeof this.#file !== 'string') return this.#file;
    try {
      return await open(this.#file, 'r');
    } catch (cause) {
      const vanished = this.#stats && (cause as NodeJS.ErrnoException).code === 'ENOENT';
      throw vanished ? this.fault('was removed', '', { cause }) : cause;
    }
  }

  protected fault(what: string, detail: string = '', options?: ErrorOptions): SourceChangedError {
    return new SourceChangedError(`${this.name} ${what} while it was being read${detail}`, options);
  }
}
