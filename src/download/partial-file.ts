// The file that a download is being written to.
import { randomUUID } from 'node:crypto';
import { chmod, open, stat, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../base/abort.js';
import { Overlap } from '../base/ranges/overlap.js';
import { BatchedWriter } from '../base/disk/batched-writer.js';
import { readFully } from '../base/disk/file-io.js';
import type { OpenFile } from '../base/disk/tempfile.js';
import { Extents, type Extent } from '../base/extents.js';

/** The file that a download is being written to, and which of its bytes are there. */
export class PartialFile {
  readonly path: string;
  handle: FileHandle;
  readonly written = new Extents();
  readonly #writers = new Set<BatchedWriter>();

  constructor({ path, handle }: OpenFile) {
    this.path = path;
    this.handle = handle;
  }

  /** Undoes the closing, and a mode that forbids writing. */
  async reopen(): Promise<void> {
    await chmod(this.path, (await stat(this.path)).mode | 0o600);
    this.handle = await open(this.path, 'r+');
  }

  /** Lends `work` a writer. What it has taken is written even if `work` fails. */
  async writing(work: (writer: BatchedWriter) => Promise<void>): Promise<void> {
    const writer = new BatchedWriter(this.handle, this.written);
    this.#writers.add(writer);
    try {
      await work(writer);
    } finally {
      await writer.flush().finally(() => this.#writers.delete(writer));
    }
  }

  /** Writes out what the writers have gathered so far. */
  async flush(): Promise<void> {
    await Promise.all([...this.#writers].map((writer) => writer.flush()));
  }

  /** At most `OVERLAP` bytes that are in the file, or on their way there. */
  async readBack({ from, end }: Extent): Promise<Overlap> {
    const bytes = Buffer.alloc(end - from);
    if (bytes.length > 0) await this.flush();
    await readFully(this.handle, bytes, from);
    return new Overlap(from, bytes);
  }
}

/** Makes a new file with exactly `mode`, or else with the usual permissions. */
export async function createPartialFile(path: string, mode: number | undefined): Promise<PartialFile> {
  const partial = new PartialFile({ path, handle: await open(path, 'wx+', mode) });
  // The umask may have taken bits away. Some file systems have none to set.
  if (mode !== undefined) await partial.handle.chmod(mode).catch(ignore);
  return partial;
}

export function privatePathIn(folder: string): string {
  return join(folder, `.chunked-io-${randomUUID()}.part`);
}
