// The lock that keeps two calls from using one destination's resume files at once.
import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readdir, readlink, rename, rm, rmdir, stat, utimes, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { ignore, type AbortScope } from '../base/abort.js';
import { removeFile, unlessMissing } from '../base/disk/tempfile.js';
import { clearInterval, setInterval } from '../base/timers.js';
import { clock } from '../base/clock.js';

const RENEW_EVERY = 2000;
/** An owner that can't be looked up is watched for this long, which is time for two renewals. */
const WATCH_FOR = 5000;
const WATCH_EVERY = 100;
/** A lock that nobody has renewed for this long is dead, wherever its process ran. */
const STALE_AFTER = 30_000;

const SCRATCH = '_scratch';

const thisHost = (): string => createHash('sha256').update(hostname()).digest('hex').slice(0, 12);
/** Containers may share a host name, and yet number their processes each on their own. */
const pidNamespace = async (): Promise<string> =>
  (await readlink('/proc/self/ns/pid').catch(() => '')).replace(/\D/g, '');
/** When this process started on the monotonic clock, in milliseconds. All its threads agree on it. */
const processStart = (): number =>
  Math.round(Number(process.hrtime.bigint()) / 1e6 - process.uptime() * 1000);

/** What the system can say about the process that a marker's name stands for. */
async function lookUpOwner(name: string): Promise<'running' | 'gone' | 'unknown'> {
  const here = await pidNamespace();
  const [host, pid, started, , namespace = here] = name.split('_');
  if (host !== thisHost() || namespace !== here) return 'unknown';
  if (Number(pid) === process.pid)
    return Math.abs(Number(started) - processStart()) < 250 ? 'running' : 'unknown';
  try {
    process.kill(Number(pid), 0);
    return 'running';
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM' ? 'running' : 'gone';
  }
}

async function isLive(folder: string, name: string, scope: AbortScope): Promise<boolean> {
  const renewedAt = async (): Promise<number | undefined> =>
    (await stat(join(folder, name)).catch(unlessMissing))?.mtimeMs;
  const first = await renewedAt();
  if (first === undefined || Date.now() - first >= STALE_AFTER) return false;
  const owner = await lookUpOwner(name);
  if (owner !== 'unknown') return owner === 'running';
  for (const until = clock.now() + WATCH_FOR; clock.now() < until;) {
    await clock.sleep(WATCH_EVERY, scope);
    const now = await renewedAt();
    if (now !== first) return now !== undefined;
  }
  return false;
}

/**
 * The sole right to a destination's resume files: a folder that holds a file named for its owner.
 * A rename puts it in place only where there is none or an empty one, and a dead owner's file is
 * removed by its own name, so of any number of contenders exactly one wins.
 */
export class ResumeLock {
  /** A path for the owner's scratch file, which the next owner clears away. */
  readonly scratch: string;
  readonly #marker: string;
  readonly #timer: NodeJS.Timeout;

  /** Resolves with `undefined` if a live call has the lock. */
  static async take(folder: string, scope: AbortScope): Promise<ResumeLock | undefined> {
    const names = (await readdir(folder).catch(unlessMissing)) ?? [];
    for (const name of names)
      if (!name.endsWith(SCRATCH) && (await isLive(folder, name, scope))) return undefined;
    for (const name of names) await removeFile(join(folder, name));
    // Windows does not rename onto an empty folder.
    await rmdir(folder).catch(ignore);
    const id = randomUUID();
    const name = [thisHost(), process.pid, processStart(), id, await pidNamespace()].join('_');
    const candidate = join(dirname(folder), `.chunked-io-${id}.lock`);
    await mkdir(candidate);
    try {
      await writeFile(join(candidate, name), '');
      await rename(candidate, folder);
      return new ResumeLock(join(folder, name));
    } catch (error) {
      await rm(candidate, { recursive: true, force: true });
      if (['ENOTEMPTY', 'EEXIST', 'EPERM'].includes((error as NodeJS.ErrnoException).code ?? ''))
        return undefined;
      throw error;
    }
  }

  private constructor(marker: string) {
    this.#marker = marker;
    this.scratch = marker + SCRATCH;
    this.#timer = setInterval(() => void this.renew().catch(ignore), RENEW_EVERY).unref();
  }

  /** Resolves with false if this process stood still for so long that another took the lock. */
  async renew(): Promise<boolean> {
    const now = new Date();
    return (await utimes(this.#marker, now, now).then(() => true, unlessMissing)) ?? false;
  }

  async release(): Promise<void> {
    clearInterval(this.#timer);
    await removeFile(this.scratch);
    await removeFile(this.#marker);
    await rmdir(dirname(this.#marker)).catch(ignore);
  }
}
