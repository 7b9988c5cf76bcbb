import { randomUUID } from 'node:crypto';
import { open, rename, stat, type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignore } from '../chunked-io/abort.js';
import { wrongValue } from '../chunked-io/arguments.js';
import { Extents, type Extent } from '../chunked-io/storage/extents.js';
import { FileWriter } from '../chunked-io/storage/file-writer.js';
import { createTempfile, discardFile, unlessMissing, type OpenFile } from '../chunked-io/storage/tempfile.js';
import { extensionOf } from '../http/headers/filename.js';
import type { Remote } from '../http/remote.js';
import type { FileSettings } from './options.js';

/** The file that a download is being written to, and which of its bytes are there. */
export class Draft {
  readonly path: string;
  readonly handle: FileHandle;
  readonly written = new Extents();
  readonly #writers = new Set<FileWriter>();

  constructor({ path, handle }: OpenFile) {
    this.path = path;
    this.handle = handle;
  }

  /** Lends `work` a writer that starts at `position`. What it has taken is written even if `work` fails. */
  async writing(position: number, work: (writer: FileWriter) => Promise<void>): Promise<void> {
    const writer = new FileWriter(this.handle, position, this.written);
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
}

/** Where a download's bytes go until it has succeeded. */
export interface Stage {
  /** What to ask for first, where an earlier call has left something to build on. */
  missing(): Extent | undefined;
  /** Whether what it has is of this very version. */
  holds(remote: Remote): boolean;
  /** The draft for this version of the file. Its `written` lists the bytes that need no fetching. */
  begin(remote: Remote): Promise<Draft>;
  /** Makes the draft the result, and returns its path. */
  commit(draft: Draft): Promise<string>;
  /** Cleans up after a failure. With `spoiled`, the bytes are known to be no use to a later call. */
  abandon(spoiled: boolean): Promise<void>;
}

/** The permissions of the file that is to be replaced, if there is one. Anything else there is refused. */
export async function modeOfDestination(destination: string): Promise<number | undefined> {
  const stats = await stat(destination).catch(unlessMissing);
  if (!stats || stats.isFile()) return stats && stats.mode & 0o777;
  // Opening a folder for writing gives Node's own EISDIR.
  if (stats.isDirectory()) await (await open(destination, 'r+')).close();
  throw wrongValue('destination', 'a regular file, not a device, pipe or socket', destination);
}

/** Makes a new file with exactly `mode`, or else with the usual permissions. */
export async function createDraft(path: string, mode: number | undefined): Promise<Draft> {
  const draft = new Draft({ path, handle: await open(path, 'wx+', mode) });
  // The umask may have taken bits away. Some file systems have none to set.
  if (mode !== undefined) await draft.handle.chmod(mode).catch(ignore);
  return draft;
}

/** A stage that leaves nothing behind: a tempfile, or a file of a random name beside the destination. */
export class PrivateStage implements Stage {
  readonly #settings: FileSettings;
  readonly #mode: number | undefined;
  #draft: Draft | undefined;

  /** A destination that can't be written fails here, before anything is fetched. */
  static async open(settings: FileSettings, mode: number | undefined): Promise<PrivateStage> {
    const stage = new PrivateStage(settings, mode);
    if (settings.destination !== undefined) stage.#draft = await stage.#create(undefined);
    return stage;
  }

  private constructor(settings: FileSettings, mode: number | undefined) {
    this.#settings = settings;
    this.#mode = mode;
  }

  async #create(filename: string | undefined): Promise<Draft> {
    const { destination, tmpDir, extension = extensionOf(filename) } = this.#settings;
    if (destination === undefined) return new Draft(await createTempfile(tmpDir, extension));
    return createDraft(join(dirname(destination), `.chunked-io-${randomUUID()}.part`), this.#mode);
  }

  missing(): undefined {
    return undefined;
  }

  holds(): boolean {
    return false;
  }

  async begin(remote: Remote): Promise<Draft> {
    if (this.#draft?.written.total === 0 && this.#settings.destination !== undefined) return this.#draft;
    await this.abandon();
    return (this.#draft = await this.#create(remote.info.filename));
  }

  async commit({ handle, path }: Draft): Promise<string> {
    const { destination } = this.#settings;
    await handle.close();
    if (destination !== undefined) await rename(path, destination);
    return destination ?? path;
  }

  async abandon(): Promise<void> {
    if (this.#draft) await discardFile(this.#draft);
    this.#draft = undefined;
  }
}
