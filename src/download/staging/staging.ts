// Where a download is written until it is complete, and its move into place.
import type { AbortScope } from '../../base/waiting/abort.js';
import { createTempfile } from '../../base/files/tempfile.js';
import { extensionOf } from '../../http/headers/filename.js';
import type { FirstRange } from '../../range/remote/first-request.js';
import type { RemoteFile } from '../../range/remote/remote-file.js';
import type { EarlierContent } from '../html-content.js';
import type { FileSettings } from '../options.js';
import { OrphanSweep } from './orphans.js';
import { PartialFile } from './partial-file.js';
import { blameCallersPath, type Place } from './place.js';

/** Where a download's bytes go until it has succeeded. */
export interface Staging {
  /** How many bytes it has, of whichever version. */
  readonly size: number;
  readonly place: Place | undefined;
  /** The files that keep those bytes for a later call, if any do. */
  readonly savedFiles: readonly string[];
  /** What the bytes that it keeps for a later call are. */
  readonly content: EarlierContent;
  /** Whether only the expected digest vouches for the bytes that it keeps for a later call. */
  readonly restsOnDigest: boolean;
  /** Lets go of its descriptor until `begin`. */
  suspend(): Promise<void>;
  /** What to ask for first, where an earlier call has left something to build on. */
  missing(): Promise<FirstRange | undefined>;
  /** What says that its bytes are of this version, if anything does. */
  holds(remote: RemoteFile): 'by validator' | 'by digest' | undefined;
  /** Whether its bytes may be of this very version, saved when the redirects led to another path. */
  mayDifferOnlyInPath?(remote: RemoteFile): boolean;
  /** The partial file for this version of the file. Its `written` lists the bytes that need no fetching. */
  begin(remote: RemoteFile): Promise<PartialFile>;
  /** Makes the partial file the result, and returns its path. */
  commit(partial: PartialFile, filename: string | undefined, scope: AbortScope): Promise<string>;
  /** Throws away bytes that a check has rejected, so that no later try or call builds on them. */
  discard(): Promise<void>;
  /** Cleans up after a failure. */
  abandon(): Promise<void>;
}

/** Staging that leaves nothing behind: a tempfile, or a file of a random name beside the destination. */
export class PrivateStaging implements Staging {
  readonly savedFiles = [];
  readonly content = 'may be html';
  readonly restsOnDigest = false;
  readonly #settings: FileSettings;
  readonly place: Place | undefined;
  #partial: PartialFile | undefined;
  #sweep: OrphanSweep | undefined;

  /** A place that can't be written fails here, before anything is fetched. */
  static async open(settings: FileSettings, place: Place | undefined): Promise<PrivateStaging> {
    const staging = new PrivateStaging(settings, place);
    if (place) {
      staging.#partial = await PartialFile.createHidden(place);
      staging.#sweep = new OrphanSweep(place.folder);
    }
    return staging;
  }

  private constructor(settings: FileSettings, place: Place | undefined) {
    this.#settings = settings;
    this.place = place;
  }

  async #create(filename: string | undefined): Promise<PartialFile> {
    const { place } = this;
    if (place)
      return PartialFile.createHidden(place).catch((error: unknown) =>
        Promise.reject(blameCallersPath(error, place.callersPath)),
      );
    const { tmpDir, extension = extensionOf(filename) } = this.#settings;
    return new PartialFile(await createTempfile(tmpDir, extension));
  }

  get size(): number {
    return this.#partial?.written.total ?? 0;
  }

  suspend(): Promise<void> {
    return this.discard();
  }

  async missing(): Promise<undefined> {
    return undefined;
  }

  holds(): undefined {
    return undefined;
  }

  async begin(remote: RemoteFile): Promise<PartialFile> {
    if (this.#partial?.written.total === 0 && this.place) return this.#partial;
    await this.discard();
    return (this.#partial = await this.#create(remote.info.filename));
  }

  async commit(partial: PartialFile, filename: string | undefined, scope: AbortScope): Promise<string> {
    if (this.place) {
      const path = await partial.publish(this.place, filename, scope);
      await this.#sweep?.finish();
      return path;
    }
    // A cleaner may have emptied the temp folder.
    if (await partial.wasRemoved())
      partial = this.#partial = await partial.rescue(() => this.#create(filename), scope);
    await partial.close();
    return partial.path;
  }

  async abandon(): Promise<void> {
    await this.#sweep?.cancel();
    await this.discard();
  }

  async discard(): Promise<void> {
    await this.#partial?.discard();
    this.#partial = undefined;
  }
}
