// The `directory` option: a safe name for the server's file, and a place for it that replaces nothing.
import { lstat, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessMissing } from '../../base/files/tempfile.js';
import { fittedName } from '../../http/headers/filename.js';
import { codeOf } from './file-errors.js';
import { moveToNewPath } from './move-file.js';
import type { Place } from './place.js';

/** Windows takes these for devices, with any extension. */
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d\xb9\xb2\xb3]) *(\.|$)/i;
/** The start of our own staging files' names, which a server must not be able to forge. */
const OWN_PREFIX = '.chunked-io-';

/** `filename` is a bare name already. This makes it one that Windows stores as it is written. */
function safeName(filename: string | undefined): string {
  const name = (filename ?? '').replace(/[<>:"|?*]/g, '_').replace(/[. ]+$/, '') || 'download';
  return DEVICE.test(name) || name.toLowerCase().startsWith(OWN_PREFIX) ? `_${name}` : name;
}

/** A free number after one that is taken. A galloping search keeps a folder with many files of one name quick. */
async function freeNumberAfter(taken: number, pathOf: (number: number) => string): Promise<number> {
  const isTaken = async (number: number): Promise<boolean> =>
    (await lstat(pathOf(number)).catch(unlessMissing)) !== undefined;
  let free = taken + 1;
  for (let step = 1; await isTaken(free); step *= 2) [taken, free] = [free, free + step];
  while (free - taken > 1) {
    const middle = Math.floor((taken + free) / 2);
    if (await isTaken(middle)) taken = middle;
    else free = middle;
  }
  return free;
}

/** `source` is the hash of the URL or key. The file's own name is not known yet, so resume files go by that. */
export async function directoryPlace(folder: string, source: string): Promise<Place> {
  await mkdir(folder, { recursive: true });
  return {
    callersPath: folder,
    folder,
    mode: undefined,
    resumePath: join(folder, OWN_PREFIX + source.slice(0, 32)),
    async publish(staged, filename, scope) {
      const name = safeName(filename);
      const pathOf = (number: number): string =>
        join(folder, fittedName(name, number === 0 ? '' : ` (${number})`));
      for (let number = 0; ; number = await freeNumberAfter(number, pathOf)) {
        try {
          await moveToNewPath(staged, pathOf(number), scope);
          return pathOf(number);
        } catch (error) {
          if (codeOf(error) !== 'EEXIST') throw error;
        }
      }
    },
  };
}
