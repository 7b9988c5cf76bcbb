// Staging for `resume`: knows which version the saved bytes are of, and builds on them or starts afresh.
import { lstat } from 'node:fs/promises';
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { removeFile } from '../../base/files/tempfile.js';
import type { Extent } from '../../base/extents.js';
import { OVERLAP } from '../../base/chunks/overlap.js';
import type { FetchCall } from '../../http/call.js';
import type { FirstRange } from '../../range/remote/first-request.js';
import type { RemoteFile } from '../../range/remote/remote-file.js';
import { sourceChanged } from '../../recovery/range-errors.js';
import { Checkpoints } from './checkpoints.js';
import { earlierContent, type EarlierContent } from '../html-content.js';
import type { FileSettings } from '../options.js';
import { OrphanSweep } from '../staging/orphans.js';
import { rangesToFetch } from '../parallel/parallel-ranges.js';
import { PartialFile } from '../staging/partial-file.js';
import type { Place } from '../staging/place.js';
import { ResumeFiles } from './resume-files.js';
import { digestHash, sourceHash, validatorHash } from './resume-state.js';
import type { Staging } from '../staging/staging.js';

/** The version that a partial file holds, where that can be resumed. */
interface KeptVersion {
  /** As in the state. */
  validator: string;
  readonly size: number;
  readonly checkpoints: Checkpoints;
}

/** Staging whose bytes outlive a failure or a kill. */
export class ResumableStaging implements Staging {
  readonly place: Place;
  content: EarlierContent = 'may be html';
  #labelledHtml = false;
  readonly #source: string;
  readonly #settings: FileSettings;
  readonly #files: ResumeFiles;
  readonly #sweep: OrphanSweep;
  #partial: PartialFile | undefined;
  #version: KeptVersion | undefined;
  /** The remote file that was last written to the partial one. */
  #remote: RemoteFile | undefined;
  /** The length of a partial file that no usable state describes. */
  #unusable = 0;
  /** Set from `suspend` until `begin`. */
  #suspended: { missing: FirstRange | undefined; reopen(): Promise<boolean> } | undefined;

  /** Resolves with `undefined` if another call is working on this destination. */
  static async open(
    place: Place,
    settings: FileSettings,
    call: FetchCall,
  ): Promise<ResumableStaging | undefined> {
    const files = await ResumeFiles.lock(place.resumePath, call.scope);
    if (!files) return undefined;
    const source = sourceHash(call.request.target, settings.resume?.key);
    const staging = new ResumableStaging(place, source, settings, files);
    // Whatever can't be read means a fresh start.
    await staging.#load().catch(ignore);
    if (!staging.#version) staging.#unusable = (await lstat(files.part).catch(ignore))?.size ?? 0;
    return staging;
  }

  private constructor(place: Place, source: string, settings: FileSettings, files: ResumeFiles) {
    this.place = place;
    this.#source = source;
    this.#settings = settings;
    this.#files = files;
    this.#sweep = new OrphanSweep(place.folder);
  }

  async #load(): Promise<void> {
    const state = await this.#files.readState();
    if (state?.source !== this.#source) return;
    const partial = (this.#partial = await PartialFile.openExisting(this.#files.part));
    const { size } = await partial.handle.stat();
    if (size < (state.done.at(-1)?.end ?? 0) || size > state.size) return;
    for (const { from, end } of state.done) partial.written.add(from, end);
    this.#keep(partial, state.size, state.validator);
    const start = await partial.readBack({ from: 0, end: Math.min(OVERLAP, partial.written.endOf(0)) });
    this.#labelledHtml = state.labelledHtml ?? false;
    this.content = earlierContent(start.bytes, this.#labelledHtml);
  }

  #keep(partial: PartialFile, size: number, validator: string): void {
    const checkpoints = new Checkpoints(this.#files, partial, () => ({
      source: this.#source,
      size,
      labelledHtml: this.#labelledHtml,
      // Once a join rests on the digest, only a call with that digest may trust these bytes.
      validator: this.restsOnDigest ? digestHash(this.#settings) : validator,
    }));
    this.#version = { size, validator, checkpoints };
  }

  get size(): number {
    return this.#unusable + (this.#partial?.written.total ?? 0);
  }

  get savedFiles(): string[] {
    return this.#version && this.size > 0 ? [this.#files.part, this.#files.state] : [];
  }

  get restsOnDigest(): boolean {
    return (
      this.#remote?.requests.joinedOnDigest === true ||
      this.#version?.validator === digestHash(this.#settings)
    );
  }

  async suspend(): Promise<void> {
    if (this.#partial)
      this.#suspended = { missing: await this.missing(), reopen: await this.#partial.suspend() };
  }

  /** Throws if the saved bytes were lost while their file was closed, so that the download starts over. */
  async #reopen(remote: RemoteFile): Promise<void> {
    const suspended = this.#suspended;
    this.#suspended = undefined;
    if (
      !suspended ||
      !this.holds(remote) ||
      ((await this.#files.stillLocked()) && (await suspended.reopen()))
    )
      return;
    throw sourceChanged(remote.target, 'its saved bytes were changed by another program', 'bytes');
  }

  async missing(): Promise<FirstRange | undefined> {
    if (this.#suspended) return this.#suspended.missing;
    if (!this.#version || !this.#partial) return undefined;
    const { size } = this.#version;
    const wanted = rangesToFetch(this.#partial.written, size)[0] as Extent;
    const held = await this.#partial.readBack({ from: Math.max(0, wanted.from - OVERLAP), end: wanted.from });
    return {
      wanted,
      saved: {
        held,
        size,
        onDigest: this.restsOnDigest,
        areOf: (remote) => this.holds(remote) !== undefined,
      },
    };
  }

  holds(remote: RemoteFile): ReturnType<Staging['holds']> {
    const { resumable, size, version } = remote;
    if (!resumable || size === undefined || size !== this.#version?.size) return undefined;
    if (validatorHash(remote, this.#settings) === this.#version.validator) return 'by validator';
    const mayBeLoginPage = version.html && this.content !== 'may be html';
    return version.trust === 'digest' && !mayBeLoginPage ? 'by digest' : undefined;
  }

  mayDifferOnlyInPath({ size, redirected }: RemoteFile): boolean {
    return redirected && size === this.#version?.size && this.#settings.resume?.key === undefined;
  }

  async begin(remote: RemoteFile): Promise<PartialFile> {
    await this.#reopen(remote);
    await this.#version?.checkpoints.stop();
    if (!this.#partial || !this.holds(remote)) {
      this.#partial = await this.#startAfresh();
      const { resumable, size } = remote;
      if (resumable && size)
        this.#keep(this.#partial, size, validatorHash(remote, this.#settings) ?? digestHash(this.#settings));
    } else if (this.#version && (this.restsOnDigest || this.holds(remote) === 'by digest')) {
      this.#version.validator = digestHash(this.#settings);
    }
    this.#remote = remote;
    this.#labelledHtml = remote.version.html === true;
    this.content = this.#labelledHtml ? 'may be html' : 'not html';
    this.#version?.checkpoints.start();
    return this.#partial;
  }

  /** Makes a new file, and does not truncate the old: a stalled earlier owner may still write to that. */
  async #startAfresh(): Promise<PartialFile> {
    if (!(await this.#clear())) return PartialFile.createHidden(this.place);
    // A later call must be able to write to it, even if the destination is read-only.
    const { mode } = this.place;
    return PartialFile.create(this.#files.part, mode === undefined ? undefined : mode | 0o600);
  }

  /** Resolves with false if the lock was lost, and with it the right to the resume files. */
  async #clear(): Promise<boolean> {
    await this.#version?.checkpoints.stop();
    const partial = this.#partial;
    this.#partial = this.#version = this.#remote = undefined;
    this.#unusable = 0;
    await (partial?.path === this.#files.part ? partial.close().catch(ignore) : partial?.discard());
    return this.#files.remove();
  }

  async commit(partial: PartialFile, filename: string | undefined, scope: AbortScope): Promise<string> {
    await this.#version?.checkpoints.stop();
    partial.throwIfWritesLost();
    const locked = await this.#files.stillLocked();
    // `NAME.part` may now be another call's file, or have been removed. Our descriptor still has the bytes.
    if ((!locked && partial.path === this.#files.part) || (await partial.wasRemoved())) {
      partial = this.#partial = await partial.rescue(() => PartialFile.createHidden(this.place), scope);
      this.#version = undefined;
    }
    const { mode } = this.place;
    if (mode !== undefined) await partial.setMode(mode);
    const path = await partial.publish(this.place, filename, scope).catch(async (error: unknown) => {
      // With the file open again, `abandon` saves its state, and a later call need not fetch it anew.
      await partial.reopen().catch(ignore);
      throw error;
    });
    if (locked) await removeFile(this.#files.state);
    await this.#files.unlock();
    await this.#sweep.finish();
    return path;
  }

  async discard(): Promise<void> {
    await this.#clear();
  }

  async abandon(): Promise<void> {
    const checkpoints = this.#version?.checkpoints;
    try {
      await this.#sweep.cancel();
      await checkpoints?.saveLast().catch(ignore);
      // Files that this call never opened belong to another download, and stay until one starts.
      if (this.#partial && !checkpoints?.anySaved) await this.#clear();
    } finally {
      await this.#partial?.close().catch(ignore);
      await this.#files.unlock();
    }
  }
}
