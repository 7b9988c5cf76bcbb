// A destination's resume files, `NAME.part` and `NAME.part.json`, which change only under its lock.
import { readFile, rename, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { AbortScope } from '../../base/waiting/abort.js';
import { createHash } from '../../base/builtins.js';
import { removeFile } from '../../base/files/tempfile.js';
import { cutToBytes } from '../../http/headers/filename.js';
import { isRenameRefused } from '../staging/move-file.js';
import { ResumeLock } from './resume-lock.js';
import { formatState, parseState, type ResumeState } from './resume-state.js';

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

export class ResumeFiles {
  readonly part: string;
  readonly state: string;
  readonly #lock: ResumeLock;

  /** Resolves with `undefined` if another call has the lock. */
  static async lock(destination: string, scope: AbortScope): Promise<ResumeFiles | undefined> {
    const part = partPath(destination);
    const lock = await ResumeLock.take(`${part}.lock`, scope);
    return lock && new ResumeFiles(part, lock);
  }

  private constructor(part: string, lock: ResumeLock) {
    this.part = part;
    this.state = `${part}.json`;
    this.#lock = lock;
  }

  /** False if this process stood still for so long that another call took the lock, and with it the files. */
  stillLocked(): Promise<boolean> {
    return this.#lock.renew();
  }

  async readState(): Promise<ResumeState | undefined> {
    const stats = await stat(this.state);
    if (!stats.isFile() || stats.size > MAX_STATE_SIZE) return undefined;
    return parseState(await readFile(this.state, 'utf8'));
  }

  /** Resolves with false, and writes nothing, if the lock was lost. On a full disk the old state stays. */
  async writeState(state: ResumeState): Promise<boolean> {
    if (!(await this.stillLocked())) return false;
    const { scratch } = this.#lock;
    const text = formatState(state);
    await writeFile(scratch, text, { mode: 0o600 });
    try {
      await rename(scratch, this.state);
    } catch (error) {
      if (!isRenameRefused(error)) throw error;
      // The scratch file has shown that there is room. A kill just now leaves no valid state, and never a wrong one.
      await removeFile(scratch);
      await removeFile(this.state);
      await writeFile(this.state, text, { mode: 0o600, flag: 'wx' });
    }
    return true;
  }

  /** Resolves with false, and removes nothing, if the lock was lost. */
  async remove(): Promise<boolean> {
    if (!(await this.stillLocked())) return false;
    // The state goes first, so that it never describes another file.
    await removeFile(this.state);
    await removeFile(this.part);
    return true;
  }

  unlock(): Promise<void> {
    return this.#lock.release();
  }
}
