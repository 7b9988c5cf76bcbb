import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { download, open, part } from 'chunked-io';
import { expectBytes, failure, folder, using } from './data.js';

// Each resolves with all the bytes of its call.
export const read = async (url, options) => using(await open(url, options)).read();
export const saved = async (url, options) => readFileSync(using(await download(url, options)).path);
export const readPart = async (url, from, to, options) => using(await part(url, from, to, options)).read();

/** Downloads with `resume` from a server that cuts its first reply: one call fails, and a second finishes. */
export async function savedInTwoCalls(url, options) {
  const place = { destination: join(folder(), 'file'), resume: true };
  await failure(download(url, { ...place, retries: 0 }));
  return saved(url, { ...place, ...options });
}

/** Every way to fetch a whole file, by name. */
export const WHOLE_FILE_CALLS = {
  'open()': read,
  'part()': (url, options) => readPart(url, 0, undefined, options),
  'download()': saved,
  'a parallel download': (url, options) => saved(url, { ...options, connections: 3 }),
  'reading ahead': (url, options) => read(url, { ...options, connections: 3 }),
};

/** Opens the URL, and checks that a short read at `offset` gives those bytes of `content`. */
export const expectJump = async (url, content, offset, options) =>
  expectBytes(await using(await open(url, options)).readAt(offset, 9), content.subarray(offset, offset + 9));
