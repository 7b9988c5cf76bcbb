import { createHash } from 'node:crypto';
import { constants, open, readFile, rename, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignore } from '../chunked-io/abort.js';
import type { Extent } from '../chunked-io/storage/extents.js';
import { removeFile } from '../chunked-io/storage/tempfile.js';
import { cutToBytes } from '../http/headers/filename.js';
import type { Remote } from '../http/remote.js';
import type { Target } from '../http/url.js';
import { Claim } from './claim.js';
import { formatState, parseState, sourceHash, validatorHash, type ResumeState } from './resume-state.js';
import { Draft, createDraft, type Stage } from './stage.js';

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

/** A stage whose bytes outlive a failure or a kill, in `NAME.part` and `NAME.part.json`. */
export class ResumableStage implements Stage {
  readonly #destination: string;
  readonly #mode: number | undefined;
  readonly #source: string;
  readonly #key: string | undefined;
  readonly #claim: Claim;
  readonly #part: string;
  #draft: Draft | undefined;
  /** The version that the draft holds, if it is one that can be resumed. */
  #version: Pick<ResumeState, 'validator' | 'size'> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> | undefined;
  #saved = 0;
  /** A sync that failed is reported once only, so the next one would vouch for lost bytes. */
  #syncFailure: Error | undefined;

  /** Resolves with `undefined` if another call is working on this destination. */
  static async open(
    destination: string,
    mode: number | undefined,
    target: Target,
    key: string | undefined,
  ): Promise<ResumableStage | undefined> {
    const claim = await Claim.take(`${partPath(destination)}.lock`);
    if (!claim) return undefined;
    const stage = new ResumableStage(destination, mode, target, key, claim);
    // Whatever can't be read means a fresh start.
    await stage.#load().catch(ignore);
    return stage;
  }

  private constructor(
    destination: string,
    mode: number | undefined,
    target: Target,
    key: string | undefined,
    claim: Claim,
  ) {
    this.#destination = destination;
    this.#mode = mode;
    this.#source = sourceHash(target, key);
    this.#key = key;
    this.#claim = claim;
    this.#part = partPath(destination);
  }

  async #load(): Promise<void> {
    const path = `${this.#part}.json`;
    const stats = await stat(path);
    const state =
      stats.isFile() && stats.size <= MAX_STATE_SIZE ? parseState(await readFile(path, 'utf8')) : undefined;
    if (state?.source !== this.#source) return;
    const handle = await open(this.#part, constants.O_RDWR | constants.O_NOFOLLOW);
    const draft = (this.#draft = new Draft({ path: this.#part, handle }));
    const { size } = await handle.stat();
    if (size < (state.done.at(-1)?.end ?? 0) || size > state.size) return;
    for (const { from, end } of state.done) draft.written.add(from, end);
    this.#saved = draft.written.total;
    this.#version = state;
  }

  missing(): Extent | undefined {
    if (!this.#version || !this.#draft) return undefined;
    const { size } = this.#version;
    // With nothing missing, the last byte is asked for, to learn whether the file is still the same.
    return this.#draft.written.gaps(0, size)[0] ?? { from: size - 1, end: size };
  }

  holds(remote: Remote): boolean {
    const { resumable, size } = remote;
    return (
      resumable &&
      size !== undefined &&
      size === this.#version?.size &&
      validatorHash(remote, this.#key) === this.#version.validator
    );
  }

  async begin(remote: Remote): Promise<Draft> {
    await this.#stopSaving();
    if (!this.#draft || !this.holds(remote)) {
      // A new file, not a truncated one: a stalled earlier owner can then write only to its own.
      await this.#clear();
      // A later call must be able to write to it, even if the destination is read-only.
      this.#draft = await createDraft(this.#part, this.#mode === undefined ? undefined : this.#mode | 0o600);
      const { resumable, size } = remote;
      this.#version = resumable && size ? { size, validator: validatorHash(remote, this.#key) } : undefined;
    }
    // A save that fails leaves the last state standing, which claims less and is still true.
    const tick = (): void =>
      void (this.#saving ??= this.#save()
        .catch(ignore)
        .finally(() => (this.#saving = undefined)));
    this.#timer = setInterval(tick, SAVE_EVERY).unref();
    return this.#draft;
  }

  async #save(): Promise<void> {
    const draft = this.#draft;
    if (!draft || !this.#version || this.#syncFailure) return;
    await draft.flush();
    const { total, all } = draft.written;
    if (total === this.#saved) return;
    // The state is fixed before the sync, so it claims only what the sync covers.
    const text = formatState({ ...this.#version, source: this.#source, done: all });
    await draft.handle
      .datasync()
      .catch((error: unknown) => Promise.reject((this.#syncFailure = error as Error)));
    await this.#claim.renew();
    await writeFile(this.#claim.scratch, text, { mode: 0o600 });
    await rename(this.#claim.scratch, `${this.#part}.json`);
    this.#saved = total;
  }

  async #stopSaving(): Promise<void> {
    clearInterval(this.#timer);
    await this.#saving;
  }

  /** The state goes first, so that it never describes another file. */
  async #clear(): Promise<void> {
    await this.#draft?.handle.close();
    this.#version = undefined;
    this.#saved = 0;
    await this.#claim.renew();
    await removeFile(`${this.#part}.json`);
    await removeFile(this.#part);
  }

  async commit({ handle }: Draft): Promise<string> {
    await this.#stopSaving();
    if (this.#syncFailure) throw this.#syncFailure;
    if (this.#mode !== undefined) await handle.chmod(this.#mode).catch(ignore);
    await handle.close();
    await this.#claim.renew();
    await rename(this.#part, this.#destination);
    await removeFile(`${this.#part}.json`);
    await this.#claim.release();
    return this.#destination;
  }

  async abandon(spoiled: boolean): Promise<void> {
    try {
      await this.#stopSaving();
      if (!spoiled) await this.#save().catch(ignore);
      // Files that this call never opened belong to another download, and stay until one starts.
      if (this.#draft && (spoiled || this.#saved === 0)) await this.#clear();
    } finally {
      await this.#draft?.handle.close().catch(ignore);
      await this.#claim.release();
    }
  }
}
