// A local file that is appended to while it is read: the `appendOnly` option.
import type { BigIntStats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { ignore } from '../../base/waiting/abort.js';
import { readFully } from '../../base/files/file-io.js';
import { OVERLAP } from '../../base/chunks/overlap.js';
import { FileSource, nameOf } from './file-source.js';

const dropped = new FinalizationRegistry<FileHandle>((handle) => void handle.close().catch(ignore));

/** The first and last bytes of the first `size`. A log that was truncated and has filled again differs in these. */
async function sampleOf(handle: FileHandle, size: number): Promise<Buffer> {
  const length = Math.min(OVERLAP, size);
  const read = async (position: number): Promise<Buffer> => {
    const bytes = Buffer.alloc(length);
    return bytes.subarray(0, await readFully(handle, bytes, position));
  };
  return Buffer.concat(await Promise.all([read(0), read(size - length)]));
}

/** The length that the file had at first, through one descriptor, so that renaming or deleting it does no harm. */
export class GrowingFile extends FileSource {
  readonly #handle: FileHandle;
  readonly #sample: Buffer;

  /** A path is opened until `close()`. A handle stays the caller's. */
  static async open(file: string | FileHandle): Promise<GrowingFile> {
    const handle = typeof file === 'string' ? await open(file, 'r') : file;
    try {
      const { size } = await handle.stat();
      return new GrowingFile(file, handle, size, await sampleOf(handle, size));
    } catch (error) {
      if (handle !== file) await handle.close();
      throw error;
    }
  }

  private constructor(file: string | FileHandle, handle: FileHandle, size: number, sample: Buffer) {
    super(handle, size);
    this.name = nameOf(file);
    this.#handle = handle;
    this.#sample = sample;
    if (handle !== file) dropped.register(this, handle, this);
  }

  /** File times are too coarse to show that nothing was written, so the sample is compared after every read. */
  protected override async check(now: BigIntStats): Promise<void> {
    if (Number(now.size) < this.size)
      throw this.fault('shrank', ': it may have been truncated by log rotation');
    if (!this.#sample.equals(await sampleOf(this.#handle, this.size)))
      throw this.fault('was overwritten', ': it may have been truncated by log rotation, and filled again');
  }

  override async close(): Promise<void> {
    if (dropped.unregister(this)) await this.#handle.close();
  }
}
