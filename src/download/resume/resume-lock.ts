// The lock that keeps two calls from using one destination's resume files at once.
import { mkdir, readdir, rmdir, stat, utimes, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import { randomUUID } from '../../base/builtins.js';
import { removeFile, unlessMissing } from '../../base/files/tempfile.js';
import { clearInterval, setInterval } from '../../base/waiting/timers.js';
import { codeOf } from '../staging/file-errors.js';
import { lookUpOwner, thisOwner, type FileOwner } from '../staging/file-owner.js';

const RENEW_EVERY = 2000;
/** An owner that can't be looked up is watched for this long, which is time for two renewals. */
const WATCH_FOR = 5000;
const WATCH_EVERY = 100;
/** A lock that nobody has renewed for this long is dead, wherever its process ran. */
const STALE_AFTER = 30_000;
/** Two contenders that see each other both withdraw and try again. A second tie is already unlikely. */
const MAX_ROUNDS = 3;

const SCRATCH = '_scratch';

/** Earlier releases read the first five fields. They tell their own process by its start on the monotonic clock. */
function newMarkerName(): string {
  const { host, pid, namespace, thread } = thisOwner();
  const started = Math.round(Number(process.hrtime.bigint()) / 1e6 - process.uptime() * 1000);
  return [host, pid, started, randomUUID(), namespace, thread].join('_');
}

function ownerOf(markerName: string): FileOwner {
  const [host = '', pid = '', , , namespace = thisOwner().namespace, thread = ''] = markerName.split('_');
  return { host, pid, namespace, thread };
}

async function isLive(folder: string, name: string, scope: AbortScope): Promise<boolean> {
  const renewedAt = async (): Promise<number | undefined> =>
    (await stat(join(folder, name)).catch(unlessMissing))?.mtimeMs;
  const first = await renewedAt();
  if (first === undefined || Date.now() - first >= STALE_AFTER) return false;
  const owner = lookUpOwner(ownerOf(name));
  if (owner !== 'unknown') return owner === 'running';
  for (const until = clock.now() + WATCH_FOR; clock.now() < until;) {
    await clock.sleep(WATCH_EVERY, scope);
    const now = await renewedAt();
    if (now !== first) return now !== undefined;
  }
  return false;
}

/** Removes the lock unless its owner is live. Files go by name, so those of a new owner are never hit. */
async function clearUnlessLive(folder: string, scope: AbortScope): Promise<boolean> {
  const names = await readdir(folder).catch(unlessMissing);
  if (!names) return true;
  for (const name of names) if (!name.endsWith(SCRATCH) && (await isLive(folder, name, scope))) return false;
  for (const name of names) await removeFile(join(folder, name));
  await rmdir(folder).catch(ignore);
  return true;
}

/** Makes the folder, unless another contender is first. Windows says `EPERM` while a folder is being removed. */
function makeFolder(folder: string): Promise<boolean> {
  return mkdir(folder).then(
    () => true,
    (error: unknown) => {
      if (codeOf(error) !== 'EEXIST' && codeOf(error) !== 'EPERM') throw error;
      return false;
    },
  );
}

/**
 * The sole right to a destination's resume files: a folder that holds a marker, which is a file named for its
 * owner. A contender writes its marker and then lists the folder. It wins only if it is alone there, so two
 * can never both win. That takes no rename, which some mounts refuse.
 */
export class ResumeLock {
  /** A path for the owner's scratch file, which the next owner clears away. */
  readonly scratch: string;
  readonly #marker: string;
  readonly #timer: NodeJS.Timeout;

  /** Resolves with `undefined` if a live call has the lock. */
  static async take(folder: string, scope: AbortScope): Promise<ResumeLock | undefined> {
    for (let round = 0; round < MAX_ROUNDS; round++) {
      if (!(await clearUnlessLive(folder, scope)) || !(await makeFolder(folder))) return undefined;
      const lock = new ResumeLock(join(folder, newMarkerName()));
      let won = false;
      try {
        // The folder is gone if another contender took it for abandoned while it was still empty.
        won = (await lock.#claim().catch(unlessMissing)) ?? false;
        if (won) return lock;
      } finally {
        if (!won) await lock.release();
      }
    }
    return undefined;
  }

  private constructor(marker: string) {
    this.#marker = marker;
    this.scratch = marker + SCRATCH;
    this.#timer = setInterval(() => void this.renew().catch(ignore), RENEW_EVERY).unref();
  }

  async #claim(): Promise<boolean> {
    await writeFile(this.#marker, '');
    const folder = dirname(this.#marker);
    const names = await readdir(folder);
    return names.length === 1 && join(folder, names[0] as string) === this.#marker;
  }

  /** Sets the marker's modification time. Resolves with false if the marker is gone, and so the lock is lost. */
  async renew(): Promise<boolean> {
    const now = new Date();
    const marker = this.#marker;
    // Some shares, such as Azure Files, refuse utimes. A write sets the time too, and `r+` makes no new file.
    // Should even that fail, the lock is still ours for as long as the marker is there.
    return utimes(marker, now, now)
      .catch(() => writeFile(marker, '\n', { flag: 'r+' }))
      .catch(() => stat(marker))
      .then(
        () => true,
        (error: unknown) => unlessMissing(error) ?? false,
      );
  }

  async release(): Promise<void> {
    clearInterval(this.#timer);
    await removeFile(this.scratch);
    await removeFile(this.#marker);
    await rmdir(dirname(this.#marker)).catch(ignore);
  }
}
