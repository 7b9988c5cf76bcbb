// Where a finished download goes, and the `destination` option.
import { constants } from 'node:os';
import { dirname } from 'node:path';
import type { AbortScope } from '../../base/waiting/abort.js';
import { wrongValue } from '../../base/arguments.js';
import { statIfThere } from '../../base/files/file-io.js';
import { reworded } from './file-errors.js';
import { moveReplacing } from './move-file.js';

export interface Place {
  /** The `destination` or the `directory`. */
  readonly callersPath: string;
  /** The file is staged here, so that its move stays on one file system. */
  readonly folder: string;
  /** The permissions that it must get, if not the usual ones. */
  readonly mode: number | undefined;
  /** The path that resume files are named after. */
  readonly resumePath: string;
  /** Moves the closed file into place, and returns its path. `filename` is the server's name for it. */
  publish(staged: string, filename: string | undefined, scope: AbortScope): Promise<string>;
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

export async function destinationPlace(destination: string): Promise<Place> {
  return {
    callersPath: destination,
    folder: dirname(destination),
    mode: await modeOfDestination(destination),
    resumePath: destination,
    publish: (staged, _filename, scope) => moveReplacing(staged, destination, scope).then(() => destination),
  };
}

/** Node's error about a staging file, reworded for the path that the caller gave. */
export function blameCallersPath(error: unknown, path: string): unknown {
  const failure = error as NodeJS.ErrnoException | undefined;
  const staged = failure?.path;
  if (staged === undefined || !failure?.syscall) return error;
  if (failure.code !== 'ENOENT')
    return reworded(
      error,
      failure.message.replace(staged, () => path),
      path,
    );
  // The call that failed may be the lock's `mkdir`, which would read as if we had tried to make the folder.
  failure.syscall = 'open';
  const cause = `the folder '${dirname(path)}' does not exist. Make it first, or pass it as directory`;
  return reworded(error, `ENOENT: no such file or directory, open '${path}': ${cause}`, path);
}
