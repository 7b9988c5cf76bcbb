// Rewords Node's file-system errors so that they name the file and the cause. Their `code` stays.
import { reword } from '../../base/reword.js';

export const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException | undefined)?.code ?? '';

/** Gives an error of one of our own file operations another message and path. */
export function reworded(error: unknown, message: string, path: string): Error {
  return Object.assign(reword(error as Error, message), { path });
}

/** An operation on a descriptor, such as a write, fails with no path. This adds one, as Node would. */
export function withPath(error: unknown, path: string): unknown {
  const failure = error as NodeJS.ErrnoException;
  if (!failure.syscall || failure.path !== undefined) return error;
  return reworded(error, `${failure.message} '${path}'`, path);
}

/** Turns an `ENOENT` into the news that the file being downloaded to is gone. Other errors stay as they are. */
export function explainRemoval(error: unknown, path: string): unknown {
  if (codeOf(error) !== 'ENOENT') return error;
  const message = `ENOENT: the download's file, or its folder, was removed by another program before it was complete, '${path}'`;
  return reworded(error, message, path);
}
