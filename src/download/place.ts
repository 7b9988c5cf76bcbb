// Where a finished download goes, and the move that puts it there.
import { stat, type Stats } from 'node:fs';
import { rename } from 'node:fs/promises';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import { AbortScope } from '../base/abort.js';
import { wrongValue } from '../base/arguments.js';
import { clock } from '../base/clock.js';

export interface Place {
  /** The file is staged here, so that its move stays on one file system. */
  readonly folder: string;
  /** The permissions that it must get, if not the usual ones. */
  readonly mode: number | undefined;
  /** The path that resume files are named after. */
  readonly resumePath: string;
  /** Moves the closed file into place, and returns its path. `filename` is the server's name for it. */
  publish(staged: string, filename: string | undefined): Promise<string>;
}

/** A missing file is the usual case, and costs the promise API a second stack trace. */
function statIfThere(path: string): Promise<Stats | undefined> {
  return new Promise((resolve, reject) =>
    stat(path, (error, stats) => (error && error.code !== 'ENOENT' ? reject(error) : resolve(stats))),
  );
}

/** The permissions of the file that is to be replaced, if there is one. Anything else there is refused. */
async function modeOfDestination(destination: string): Promise<number | undefined> {
  const stats = await statIfThere(destination);
  if (!stats || stats.isFile()) return stats && stats.mode & 0o777;
  if (stats.isDirectory()) {
    // Only some systems give this error for opening a folder, so it is made here, in Node's own form.
    const message = `EISDIR: destination is a folder, '${destination}': give a file's path, or pass the folder as directory`;
    throw Object.assign(new Error(message), {
      code: 'EISDIR',
      errno: -constants.errno.EISDIR,
      syscall: 'open',
      path: destination,
    });
  }
  throw wrongValue('destination', 'a regular file, not a device, pipe or socket', destination);
}

/** On Windows a virus scanner, an indexer or a reader may hold either file open for a moment. */
const HELD_OPEN = new Set(['EPERM', 'EACCES', 'EBUSY']);
const WAIT_FOR_HOLDER = 5000;

export async function replaceFile(staged: string, path: string): Promise<void> {
  for (let waited = 0, pause = 10; ; waited += pause, pause = Math.min(500, pause * 2)) {
    try {
      return await rename(staged, path);
    } catch (error) {
      const held = process.platform === 'win32' && HELD_OPEN.has((error as NodeJS.ErrnoException).code ?? '');
      if (!held || waited >= WAIT_FOR_HOLDER) throw error;
      await clock.sleep(pause, new AbortScope());
    }
  }
}

export async function destinationPlace(destination: string): Promise<Place> {
  return {
    folder: dirname(destination),
    mode: await modeOfDestination(destination),
    resumePath: destination,
    publish: (staged) => replaceFile(staged, destination).then(() => destination),
  };
}

/** Node's error about a staging file, reworded for the path that the caller gave. */
export function blameCallersPath(error: unknown, path: string): unknown {
  const failure = error as NodeJS.ErrnoException | undefined;
  const staged = failure?.path;
  if (staged === undefined || !failure?.syscall) return error;
  for (const field of ['stack', 'message'] as const)
    failure[field] = failure[field]?.replace(staged, () => path) ?? '';
  failure.path = path;
  return failure;
}
