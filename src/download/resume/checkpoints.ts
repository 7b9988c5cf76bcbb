// Saves the resume state of one partial file: every second, and a last time when the download has failed.
import { ignore } from '../../base/waiting/abort.js';
import type { Extent } from '../../base/extents.js';
import { clearInterval, setInterval } from '../../base/waiting/timers.js';
import { codeOf } from '../staging/file-errors.js';
import type { PartialFile } from '../staging/partial-file.js';
import type { ResumeFiles } from './resume-files.js';
import type { ResumeState } from './resume-state.js';

/** A kill loses at most this many milliseconds of work. Each save costs a sync. */
const SAVE_EVERY = 1000;
/** How many bytes of the partial file to give up, in turn, until a full disk has room for the state. */
const ROOM_FOR_STATE = [2 ** 13, 2 ** 16, 2 ** 20, 2 ** 24];

const isDiskFull = (error: unknown): boolean => codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT';

/** A copy of the extents that hold the first `count` written bytes. */
function firstWritten({ written }: PartialFile, count: number): Extent[] {
  return written.all.flatMap(({ from, end }) => {
    const length = Math.min(count, end - from);
    count -= length;
    return length > 0 ? [{ from, end: from + length }] : [];
  });
}

/** A state claims only bytes that have been synced or, where the file system can't sync, that a close has flushed. */
export class Checkpoints {
  readonly #files: ResumeFiles;
  readonly #partial: PartialFile;
  readonly #describe: () => Omit<ResumeState, 'done'>;
  /** How many bytes the state on disk claims. */
  #saved: number;
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> | undefined;

  /** Whatever `partial` holds by now must be saved already. `describe` gives the rest of each state. */
  constructor(files: ResumeFiles, partial: PartialFile, describe: () => Omit<ResumeState, 'done'>) {
    this.#files = files;
    this.#partial = partial;
    this.#describe = describe;
    this.#saved = partial.written.total;
  }

  get anySaved(): boolean {
    return this.#saved > 0;
  }

  start(): void {
    // A save that fails leaves the last state standing, which claims less and is still true.
    const tick = (): void =>
      void (this.#saving ??= this.#save()
        .catch(ignore)
        .finally(() => (this.#saving = undefined)));
    this.#timer = setInterval(tick, SAVE_EVERY).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await this.#saving;
  }

  async #save(): Promise<void> {
    const partial = this.#partial;
    await partial.flush();
    const { total } = partial.written;
    if (total === this.#saved) return;
    // The extents are taken before the sync, so the state claims only what the sync covers.
    const done = firstWritten(partial, total);
    if ((await partial.sync()) === 'synced') await this.#write(done);
  }

  async #write(done: readonly Extent[]): Promise<void> {
    if (await this.#files.writeState({ ...this.#describe(), done }))
      this.#saved = done.reduce((sum, { from, end }) => sum + end - from, 0);
  }

  /** Closes the partial file, and saves as much of it as can be. Nothing may be writing to it any more. */
  async saveLast(): Promise<void> {
    await this.stop();
    const partial = this.#partial;
    const { total } = partial.written;
    if (total === this.#saved || (await partial.sync()) === 'forbidden') return;
    await partial.close();
    if (await this.#writeIfRoom(firstWritten(partial, total))) return;
    // A file that has a state is never cut: a stalled earlier owner of the lock may count on its bytes.
    if (this.anySaved) return;
    for (const room of ROOM_FOR_STATE) {
      const done = firstWritten(partial, total - room);
      const last = done.at(-1);
      if (!last || !(await this.#files.stillLocked())) return;
      await partial.truncateClosed(last.end);
      if (await this.#writeIfRoom(done)) return;
    }
  }

  async #writeIfRoom(done: readonly Extent[]): Promise<boolean> {
    try {
      await this.#write(done);
      return true;
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      return false;
    }
  }
}
