// Moves a finished file into place: by a rename, or by a copy where the file system refuses that.
import { link, open, rename, unlink } from 'node:fs/promises';
import { AbortScope, ignore } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import { copyContent } from '../../base/files/file-io.js';
import { discardFile, removeFile } from '../../base/files/tempfile.js';
import { codeOf, reworded, withPath } from './file-errors.js';

/** On Windows a virus scanner, an indexer or a reader may hold either file open for a moment. */
const HELD_OPEN = new Set(['EPERM', 'EACCES', 'EBUSY']);
const WAIT_FOR_HOLDER = 5000;

/** How a bucket mount, a bind-mounted file or a write-once share refuses a rename. The disk itself is sound. */
const REFUSALS = new Set([...HELD_OPEN, 'ENOSYS', 'ENOTSUP', 'EOPNOTSUPP', 'EXDEV', 'EINVAL']);

export const isRenameRefused = (error: unknown): boolean => REFUSALS.has(codeOf(error));

async function renamePatiently(staged: string, path: string): Promise<void> {
  for (let waited = 0, pause = 10; ; waited += pause, pause = Math.min(500, pause * 2)) {
    try {
      return await rename(staged, path);
    } catch (error) {
      const held = process.platform === 'win32' && HELD_OPEN.has(codeOf(error));
      if (!held || waited >= WAIT_FOR_HOLDER) throw error;
      await clock.sleep(pause, new AbortScope());
    }
  }
}

/** Rejects with `EEXIST` if there is anything at `path`. A copy that fails is removed. */
async function moveByCopying(staged: string, path: string, scope: AbortScope): Promise<void> {
  const source = await open(staged, 'r');
  try {
    const handle = await open(path, 'wx', (await source.stat()).mode & 0o777);
    try {
      await copyContent(source, handle, scope);
      await handle.close();
    } catch (error) {
      await discardFile({ path, handle });
      scope.throwIfAborted();
      throw withPath(error, path);
    }
  } finally {
    await source.close().catch(ignore);
  }
  // The file is delivered, even on a share that lets nothing be deleted.
  await unlink(staged).catch(ignore);
}

/** Replaces any file at `path` in one step. It is never written over, since a failure would then ruin it. */
export async function moveReplacing(staged: string, path: string, scope: AbortScope): Promise<void> {
  try {
    await renamePatiently(staged, path);
  } catch (refusal) {
    if (!isRenameRefused(refusal)) throw refusal;
    await moveByCopying(staged, path, scope).catch((error: unknown) => {
      if (codeOf(error) !== 'EEXIST') throw error;
      const message =
        `${codeOf(refusal)}: the file system refuses to rename the download onto '${path}', as it does on a bucket mount, ` +
        'or for a file that is bind-mounted, protected or in use. The old file is unchanged: ' +
        'remove it first, choose another destination, or mount its folder in place of the file';
      throw reworded(refusal, message, path);
    });
  }
}

/** Rejects with `EEXIST` if there is anything at `path`, even if that came only a moment ago. */
export async function moveToNewPath(staged: string, path: string, scope: AbortScope): Promise<void> {
  try {
    await link(staged, path);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw error;
    return moveWithoutLink(staged, path, scope);
  }
  await removeFile(staged);
}

/** A file system with no hard links can still reserve the name with an empty file. */
async function moveWithoutLink(staged: string, path: string, scope: AbortScope): Promise<void> {
  await (await open(path, 'wx')).close();
  try {
    await renamePatiently(staged, path);
  } catch (error) {
    await removeFile(path);
    if (!isRenameRefused(error)) throw error;
    await moveByCopying(staged, path, scope);
  }
}
