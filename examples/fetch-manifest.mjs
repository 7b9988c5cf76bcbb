// node examples/fetch-manifest.mjs MANIFEST_URL FOLDER: stop it with Ctrl-C, run it again, and it goes on.
// The manifest is a JSON array of { name, url, size, sha256 }. A url may be relative to the manifest's.
import { mkdir, stat, statfs, utimes } from 'node:fs/promises';
import { dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { finished } from 'node:stream/promises';
import { ChecksumError, ChunkedIO, download, open } from 'chunked-io';
import pLimit from 'p-limit';

const [manifestUrl, folder] = process.argv.slice(2);
const limit = pLimit(4);
const sum = (files, count) => files.reduce((total, file) => total + count(file), 0);
const sizeOf = async (path) => (await stat(path).catch(() => undefined))?.size;

/** The manifest comes from elsewhere, so all of it is checked before anything is written. */
async function readManifest() {
  const io = await open(manifestUrl, { maxSize: 50e6, rewindable: false });
  const entries = JSON.parse(await io.gets(null).finally(() => io.close()));
  const taken = new Set();
  return entries.map(({ name, url, size, sha256 }) => {
    const refusal = (why) => new Error(`The manifest's entry ${JSON.stringify(name)} ${why}`);
    if (!name || !url || !Number.isSafeInteger(size) || size < 0 || !/^[\da-f]{64}$/i.test(sha256))
      throw refusal('needs a name, a url, a size and a sha256');
    const path = resolve(folder, name);
    const inside = relative(folder, path);
    if (['', '..'].includes(inside.split(sep)[0]) || isAbsolute(inside))
      throw refusal('is not inside the folder');
    // A download also uses the names of its resume files, and some file systems ignore case.
    for (const suffix of ['', '.part', '.part.json', '.part.lock']) {
      if (taken.has(inside.toLowerCase() + suffix)) throw refusal('clashes with another');
      taken.add(inside.toLowerCase() + suffix);
    }
    return { name, path, url: new URL(url, io.data.url), size, checksum: `sha256:${sha256}`, held: 0 };
  });
}

async function isRight({ path, size, checksum }) {
  if ((await sizeOf(path)) !== size) return false;
  try {
    await finished((await ChunkedIO.fromFile(path, { checksum })).toReadable().resume());
    return true;
  } catch (error) {
    if (error instanceof ChecksumError) return false;
    throw error;
  }
}

const files = await readManifest();
const right = await limit.map(files, isRight);
const wanted = files.filter((_, index) => !right[index]);
for (const file of wanted) file.held = Math.min(file.size, (await sizeOf(`${file.path}.part`)) ?? 0);
const total = sum(wanted, ({ size }) => size);
let held = sum(wanted, (file) => file.held);

// A wrong file stays until the right one is whole, so its space does not count as free.
await mkdir(folder, { recursive: true });
const { bavail, bsize } = await statfs(folder);
if (total - held > bavail * bsize)
  throw new Error(`${total - held} bytes are needed, and ${bavail * bsize} are free`);

let shown = -1;
/** `transferred` starts at the bytes that an earlier run saved, and falls if a download starts over. */
function showProgress(file, transferred) {
  held += transferred - file.held;
  file.held = transferred;
  const percent = total === 0 ? 100 : Math.floor((100 * held) / total);
  if (percent > shown) process.stderr.write(`${(shown = percent)}%\r`);
}

// An aborted download saves its state before it rejects. A second Ctrl-C ends the process at once.
const stop = new AbortController();
process.once('SIGINT', () => stop.abort());

async function save(file) {
  stop.signal.throwIfAborted();
  await mkdir(dirname(file.path), { recursive: true });
  const { headers } = await download(file.url, {
    destination: file.path,
    checksum: file.checksum,
    maxSize: file.size,
    resume: { key: file.checksum }, // the digest names the file, even if its URL has changed
    signal: stop.signal,
    onProgress: ({ transferred }) => showProgress(file, transferred),
  });
  const modified = Date.parse(headers.get('last-modified'));
  if (!Number.isNaN(modified)) await utimes(file.path, new Date(), new Date(modified));
}

const results = await Promise.allSettled(wanted.map((file) => limit(save, file)));
for (const [index, { reason }] of results.entries())
  if (reason && reason !== stop.signal.reason) console.log(`${wanted[index].name}: ${reason.message}`);
const left = results.filter(({ reason }) => reason).length;
console.log(`${files.length - wanted.length} already right, ${wanted.length - left} fetched, ${left} left`);
if (left > 0) process.exitCode = stop.signal.aborted ? 130 : 1;
