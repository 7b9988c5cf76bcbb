// Making private tempfiles, and removing files.
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { ignore } from '../waiting/abort.js';
import { optional, wrongValue } from '../arguments.js';
import { randomUUID } from '../builtins.js';

export interface OpenFile {
  path: string;
  handle: FileHandle;
}

/** Leaves room for our own part of a name within the 255 bytes that file systems allow. */
const MAX_EXTENSION = 200;

/** Checks a caller's extension, and returns it with its dot, or `''`. */
export function dottedExtension(extension: string | undefined): string {
  const bare = (optional('extension', extension, 'string') ?? '').replace(/^\./, '');
  if (/[/\\\p{Cc}]/u.test(bare) || Buffer.byteLength(bare) > MAX_EXTENSION) {
    throw wrongValue(
      'extension',
      `at most ${MAX_EXTENSION} bytes with no slash or control character`,
      extension,
    );
  }
  return bare && `.${bare}`;
}

/** Makes a new file that only this user can read. */
export async function createTempfile(folder: string | undefined, extension: string = ''): Promise<OpenFile> {
  const path = resolve(folder ?? tmpdir(), `chunked-io-${randomUUID()}${extension}`);
  return { path, handle: await open(path, 'wx+', 0o600) };
}

/** For a `catch`: a file that is not there is no fault. */
export function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  return undefined;
}

/** Gets rid of a file that will not be finished. */
export async function discardFile({ path, handle }: OpenFile): Promise<void> {
  await handle.close().catch(ignore);
  await removeFile(path);
}

export function removeFile(path: string): Promise<void> {
  return unlink(path).catch(unlessMissing);
}
