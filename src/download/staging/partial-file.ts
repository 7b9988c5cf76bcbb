// The file that a download is being written to.
import { chmod, constants, open, stat, type FileHandle } from 'node:fs/promises';
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { BatchedWriter } from '../../base/files/batched-writer.js';
import { copyContent, readFully, statIfThere } from '../../base/files/file-io.js';
import { discardFile, unlessMissing, type OpenFile } from '../../base/files/tempfile.js';
import { Extents, type Extent } from '../../base/extents.js';
import { Overlap } from '../../base/chunks/overlap.js';
import { codeOf, explainRemoval, withPath } from './file-errors.js';
import { privatePathIn } from './orphans.js';
import type { Place } from './place.js';

/** libuv gives Windows's "invalid function" as `EISDIR`. */
const NO_SYNC = new Set(['EINVAL', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS', 'ENOTTY', 'EISDIR']);
/** macOS's `EOPNOTSUPP`, for which libuv has no name. On Linux the number has one, and another meaning. */
const UNNAMED_NOT_SUPPORTED = -102;

/** Whether a file system says that it has no sync. Any other failure of a sync may mean lost writes. */
function lacksSync(error: unknown): boolean {
  const unnamed = !/^E[A-Z]+$/.test(codeOf(error));
  return (
    NO_SYNC.has(codeOf(error)) ||
    (unnamed && (error as NodeJS.ErrnoException).errno === UNNAMED_NOT_SUPPORTED)
  );
}

const openForUpdate = (path: string): Promise<FileHandle> =>
  open(path, constants.O_RDWR | constants.O_NOFOLLOW);

/** The file that a download is being written to, and which of its bytes are there. */
export class PartialFile {
  readonly path: string;
  readonly written = new Extents();
  /** The path that errors name. For a hidden file it is the one that the caller gave. */
  readonly #shownAs: string;
  readonly #writers = new Set<BatchedWriter>();
  #handle: FileHandle;
  /** The failure of a sync or a close. The system reports lost writes once only, so it is remembered. */
  #writesLost: Error | undefined;

  /** Makes a new file with exactly `mode`, or else with the usual permissions. */
  static async create(path: string, mode: number | undefined, shownAs?: string): Promise<PartialFile> {
    const handle = await open(path, 'wx+', mode);
    const file = new PartialFile({ path, handle }, shownAs);
    // The umask may have taken bits away.
    if (mode !== undefined) await file.setMode(mode);
    return file;
  }

  static createHidden({ folder, mode, callersPath }: Place): Promise<PartialFile> {
    return PartialFile.create(privatePathIn(folder), mode, callersPath);
  }

  static async openExisting(path: string): Promise<PartialFile> {
    return new PartialFile({ path, handle: await openForUpdate(path) });
  }

  constructor({ path, handle }: OpenFile, shownAs: string = path) {
    this.path = path;
    this.#handle = handle;
    this.#shownAs = shownAs;
  }

  get handle(): FileHandle {
    return this.#handle;
  }

  /** Some file systems have no modes to set. Node's permission model allows it only by the path. */
  async setMode(mode: number): Promise<void> {
    await this.#handle
      .chmod(mode)
      .catch((error: unknown) => (codeOf(error) === 'ERR_ACCESS_DENIED' ? chmod(this.path, mode) : undefined))
      .catch(ignore);
  }

  /** Lends `work` a writer. What it has taken is written even if `work` fails. */
  async writing(work: (writer: BatchedWriter) => Promise<void>): Promise<void> {
    const writer = new BatchedWriter(this.#handle, this.written);
    this.#writers.add(writer);
    try {
      await work(writer);
    } finally {
      await this.#flush(writer).finally(() => this.#writers.delete(writer));
    }
  }

  /** Every failed write surfaces here, since a writer that has failed fails each later flush too. */
  #flush(writer: BatchedWriter): Promise<void> {
    return writer.flush().catch((error: unknown) => {
      throw withPath(error, this.#shownAs);
    });
  }

  /** Writes out what the writers have gathered so far. */
  async flush(): Promise<void> {
    await Promise.all([...this.#writers].map((writer) => this.#flush(writer)));
  }

  /** At most `OVERLAP` bytes that are in the file, or on their way there. */
  async readBack({ from, end }: Extent): Promise<Overlap> {
    const bytes = Buffer.alloc(end - from);
    if (bytes.length > 0) await this.flush();
    await readFully(this.#handle, bytes, from);
    return new Overlap(from, bytes);
  }

  throwIfWritesLost(): void {
    if (this.#writesLost) throw this.#writesLost;
  }

  /** `unsupported` is the file system's answer, and `forbidden` that of Node's permission model. */
  async sync(): Promise<'synced' | 'unsupported' | 'forbidden'> {
    this.throwIfWritesLost();
    try {
      await this.#handle.datasync();
      return 'synced';
    } catch (error) {
      if (lacksSync(error)) return 'unsupported';
      if (codeOf(error) === 'ERR_ACCESS_DENIED') return 'forbidden';
      throw (this.#writesLost = withPath(error, this.#shownAs) as Error);
    }
  }

  /** A network share may report a failed write only here. */
  close(): Promise<void> {
    return this.#handle.close().catch((error: unknown) => {
      throw (this.#writesLost ??= withPath(error, this.#shownAs) as Error);
    });
  }

  /** Undoes the closing, and a mode that forbids writing. */
  async reopen(): Promise<void> {
    await chmod(this.path, (await stat(this.path)).mode | 0o600).catch(ignore);
    this.#handle = await openForUpdate(this.path);
  }

  /** Closes the file until the result is called. That opens it again, and says whether it is unchanged. */
  async suspend(): Promise<() => Promise<boolean>> {
    const before = await this.#handle.stat({ bigint: true });
    await this.close();
    return async () => {
      const handle = await openForUpdate(this.path).catch(unlessMissing);
      if (!handle) return false;
      this.#handle = handle;
      const now = await handle.stat({ bigint: true });
      return now.size === before.size && now.mtimeNs === before.mtimeNs;
    };
  }

  /** Frees the end of a file that has been closed. `written` is not updated. */
  async truncateClosed(length: number): Promise<void> {
    const handle = await openForUpdate(this.path);
    await handle.truncate(length).finally(() => handle.close());
  }

  async wasRemoved(): Promise<boolean> {
    return (await statIfThere(this.path)) === undefined;
  }

  /** For a file that has lost its name: copies its bytes from the descriptor to a new file, and closes it. */
  async rescue(create: () => Promise<PartialFile>, scope: AbortScope): Promise<PartialFile> {
    const copy = await create().catch((error: unknown) => {
      throw explainRemoval(error, this.#shownAs);
    });
    try {
      await copyContent(this.#handle, copy.handle, scope);
      await this.close();
      return copy;
    } catch (error) {
      await copy.discard();
      scope.throwIfAborted();
      throw withPath(error, copy.#shownAs);
    }
  }

  /** Closes the file, moves it into place, and returns its new path. */
  async publish(place: Place, filename: string | undefined, scope: AbortScope): Promise<string> {
    await this.close();
    return place.publish(this.path, filename, scope).catch((error: unknown) => {
      scope.throwIfAborted();
      throw explainRemoval(error, this.#shownAs);
    });
  }

  discard(): Promise<void> {
    return discardFile(this);
  }
}
