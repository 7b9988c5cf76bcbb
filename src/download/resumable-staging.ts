// Staging for `resume`: loads, saves and clears the partial file and its state.
import { createHash } from 'node:crypto';
import { constants, lstat, open, readFile, rename, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignore } from '../base/abort.js';
import { OVERLAP } from '../base/ranges/overlap.js';
import { discardFile, removeFile } from '../base/disk/tempfile.js';
import type { Extent } from '../base/extents.js';
import { clearInterval, setInterval } from '../base/timers.js';
import type { Call } from '../http/call.js';
import { cutToBytes } from '../http/headers/filename.js';
import type { Target } from '../http/url.js';
import type { FirstRange } from '../range/remote/first-request.js';
import { rangesToFetch } from './parallel/parallel-ranges.js';
import type { RemoteFile } from '../range/remote/remote-file.js';
import { startsAsHtml } from './login-page.js';
import type { FileSettings } from './options.js';
import { PartialFile, createPartialFile, privatePathIn } from './partial-file.js';
import type { Place } from './place.js';
import { ResumeLock } from './resume-lock.js';
import {
  digestHash,
  formatState,
  parseState,
  sourceHash,
  validatorHash,
  type ResumeState,
} from './resume-state.js';
import type { Staging } from './staging.js';

const SAVE_EVERY = 1000;
/** No state of ours comes near this size, so a larger file is not read. */
const MAX_STATE_SIZE = 2 ** 20;
/** The longest name that still has room for `.part.json`. */
const MAX_STEM = 245;

function partPath(destination: string): string {
  const name = basename(destination);
  if (Buffer.byteLength(name) <= MAX_STEM) return `${destination}.part`;
  const digest = createHash('sha256').update(name).digest('hex').slice(0, 16);
  return join(dirname(destination), `${cutToBytes(name, MAX_STEM - 17)}-${digest}.part`);
}

/** Staging whose bytes outlive a failure or a kill, in `NAME.part` and `NAME.part.json`. */
export class ResumableStaging implements Staging {
  readonly place: Place;
  readonly #source: string;
  readonly #file: FileSettings;
  readonly #lock: ResumeLock;
  readonly #part: string;
  #partial: PartialFile | undefined;
  /** The version that the partial file holds, if it is one that can be resumed. */
  #version: Pick<ResumeState, 'validator' | 'size'> | undefined;
  /** The file that was last written to it. */
  #remote: RemoteFile | undefined;
  html = false;
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> | undefined;
  #saved = 0;
  /** The length of a partial file that no usable state describes. */
  #unusable = 0;
  /** A sync that failed is reported once only, so the next one would vouch for lost bytes. */
  #syncFailure: Error | undefined;

  /** Resolves with `undefined` if another call is working on this destination. */
  static async open(
    place: Place,
    file: FileSettings,
    { request, scope }: Call,
  ): Promise<ResumableStaging | undefined> {
    const lock = await ResumeLock.take(`${partPath(place.resumePath)}.lock`, scope);
    if (!lock) return undefined;
    const staging = new ResumableStaging(place, request.target, file, lock);
    // Whatever can't be read means a fresh start.
    await staging.#load().catch(ignore);
    if (!staging.#version) staging.#unusable = (await lstat(staging.#part).catch(ignore))?.size ?? 0;
    return staging;
  }

  private constructor(place: Place, target: Target, file: FileSettings, lock: ResumeLock) {
    this.place = place;
    this.#source = sourceHash(target, file.resume?.key);
    this.#file = file;
    this.#lock = lock;
    this.#part = partPath(place.resumePath);
  }

  async #load(): Promise<void> {
    const path = `${this.#part}.json`;
    const stats = await stat(path);
    const state =
      stats.isFile() && stats.size <= MAX_STATE_SIZE ? parseState(await readFile(path, 'utf8')) : undefined;
    if (state?.source !== this.#source) return;
    const handle = await open(this.#part, constants.O_RDWR | constants.O_NOFOLLOW);
    const partial = (this.#partial = new PartialFile({ path: this.#part, handle }));
    const { size } = await handle.stat();
    if (size < (state.done.at(-1)?.end ?? 0) || size > state.size) return;
    for (const { from, end } of state.done) partial.written.add(from, end);
    this.#saved = partial.written.total;
    this.#version = state;
    const start = await partial.readBack({ from: 0, end: Math.min(OVERLAP, partial.written.endOf(0)) });
    this.html = startsAsHtml(start.bytes);
  }

  get size(): number {
    return this.#unusable + (this.#partial?.written.total ?? 0);
  }

  get savedFiles(): string[] {
    return this.#version && this.size > 0 ? [this.#part, `${this.#part}.json`] : [];
  }

  get restsOnDigest(): boolean {
    return (
      this.#remote?.requests.joinedOnDigest === true || this.#version?.validator === digestHash(this.#file)
    );
  }

  async missing(): Promise<FirstRange | undefined> {
    if (!this.#version || !this.#partial) return undefined;
    const { size } = this.#version;
    const wanted = rangesToFetch(this.#partial.written, size)[0] as Extent;
    const held = await this.#partial.readBack({ from: Math.max(0, wanted.from - OVERLAP), end: wanted.from });
    return { wanted, saved: { held, size, areOf: (remote) => this.holds(remote) } };
  }

  holds(remote: RemoteFile): boolean {
    const { resumable, size, version } = remote;
    if (!resumable || size === undefined || size !== this.#version?.size) return false;
    return this.#hasValidatorOf(remote) || (version.trust === 'digest' && (!version.html || this.html));
  }

  #hasValidatorOf(remote: RemoteFile): boolean {
    return (
      remote.version.validator !== undefined && validatorHash(remote, this.#file) === this.#version?.validator
    );
  }

  async begin(remote: RemoteFile): Promise<PartialFile> {
    await this.#stopSaving();
    if (!this.#partial || !this.holds(remote)) {
      // A new file, not a truncated one: a stalled earlier owner can then write only to its own.
      const path = (await this.#clear()) ? this.#part : privatePathIn(this.place.folder);
      // A later call must be able to write to it, even if the destination is read-only.
      const { mode } = this.place;
      this.#partial = await createPartialFile(path, mode === undefined ? undefined : mode | 0o600);
      const { resumable, size } = remote;
      this.#version = resumable && size ? { size, validator: validatorHash(remote, this.#file) } : undefined;
    } else if (this.#version && (this.restsOnDigest || !this.#hasValidatorOf(remote))) {
      this.#version = { ...this.#version, validator: digestHash(this.#file) };
    }
    this.#remote = remote;
    this.html = remote.version.html === true;
    // A save that fails leaves the last state standing, which claims less and is still true.
    const tick = (): void =>
      void (this.#saving ??= this.#save()
        .catch(ignore)
        .finally(() => (this.#saving = undefined)));
    this.#timer = setInterval(tick, SAVE_EVERY).unref();
    return this.#partial;
  }

  async #save(): Promise<void> {
    const partial = this.#partial;
    if (!partial || !this.#version || this.#syncFailure) return;
    await partial.flush();
    const { total, all } = partial.written;
    if (total === this.#saved) return;
    const { size } = this.#version;
    // From a join on the digest's word on, only a call with that digest may trust these bytes.
    const validator = this.restsOnDigest ? digestHash(this.#file) : this.#version.validator;
    // The state is fixed before the sync, so it claims only what the sync covers.
    const text = formatState({ size, validator, source: this.#source, done: all });
    try {
      await partial.handle.datasync();
    } catch (error) {
      // Node's permission model forbids syncing. Then no state can be saved, but no byte was lost.
      if ((error as NodeJS.ErrnoException).code !== 'ERR_ACCESS_DENIED') this.#syncFailure = error as Error;
      throw error;
    }
    if (!(await this.#lock.renew())) return;
    await writeFile(this.#lock.scratch, text, { mode: 0o600 });
    await rename(this.#lock.scratch, `${this.#part}.json`);
    this.#saved = total;
  }

  async #stopSaving(): Promise<void> {
    clearInterval(this.#timer);
    await this.#saving;
  }

  /** Returns false if the lock was lost, and with it the right to the files. */
  async #clear(): Promise<boolean> {
    const partial = this.#partial;
    this.#partial = this.#version = this.#remote = undefined;
    this.#saved = this.#unusable = 0;
    if (partial) await (partial.path === this.#part ? partial.handle.close() : discardFile(partial));
    if (!(await this.#lock.renew())) return false;
    // The state goes first, so that it never describes another file.
    await removeFile(`${this.#part}.json`);
    await removeFile(this.#part);
    return true;
  }

  async commit(partial: PartialFile, filename: string | undefined): Promise<string> {
    await this.#stopSaving();
    if (this.#syncFailure) throw this.#syncFailure;
    const locked = await this.#lock.renew();
    // The name now belongs to another call, but the bytes are still to be had from the handle.
    if (!locked && partial.path === this.#part) await this.#moveToPrivateFile(partial);
    const { handle, path } = this.#partial as PartialFile;
    const { mode } = this.place;
    if (mode !== undefined) await handle.chmod(mode).catch(ignore);
    await handle.close();
    const result = await this.place.publish(path, filename).catch(async (error: unknown) => {
      // With the file open again, `abandon` saves its state, and a later call need not fetch it anew.
      await this.#partial?.reopen().catch(ignore);
      throw error;
    });
    if (locked) await removeFile(`${this.#part}.json`);
    await this.#lock.release();
    return result;
  }

  async #moveToPrivateFile({ handle }: PartialFile): Promise<void> {
    this.#partial = await createPartialFile(privatePathIn(this.place.folder), this.place.mode);
    await writeFile(this.#partial.handle, handle.createReadStream({ start: 0 })).finally(() =>
      handle.close(),
    );
  }

  async discard(): Promise<void> {
    await this.#stopSaving();
    await this.#clear();
  }

  async abandon(): Promise<void> {
    try {
      await this.#stopSaving();
      await this.#save().catch(ignore);
      // Files that this call never opened belong to another download, and stay until one starts.
      if (this.#partial && this.#saved === 0) await this.#clear();
    } finally {
      await this.#partial?.handle.close().catch(ignore);
      await this.#lock.release();
    }
  }
}
