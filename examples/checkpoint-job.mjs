// node examples/checkpoint-job.mjs URL OUTPUT: copies a log's errors. Kill it, run it again, and it goes on.
import { open as openFile, readFile, rename, writeFile } from 'node:fs/promises';
import { open } from 'chunked-io';

const [url, path] = process.argv.slice(2);
const note = `${path}.checkpoint`;
const output = await openFile(path, 'a');
const remote = await open(url, { rewindable: false });
// A reader from decompressed() can't jump, even in a plain file, so it is used only where it must be.
const io = /\.(gz|zst)$/.test(remote.data.filename) ? remote.decompressed() : remote;
const validator = remote.data.headers.get('etag') ?? remote.data.headers.get('last-modified');
const version = `${remote.data.url.split('?')[0]} ${remote.size} ${validator}`;

/** A checkpoint holds only for the same version of the source, and while the output up to it is still there. */
async function lastCheckpoint() {
  const saved = await readFile(note, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
  if (validator && saved?.version === version && saved.written <= (await output.stat()).size) return saved;
  return save({ pos: 0, written: 0 });
}

/** With a rename, a kill leaves the old checkpoint or the new one, and never half of one. */
async function save(checkpoint) {
  await writeFile(`${note}.new`, JSON.stringify({ version, ...checkpoint }), { flush: true });
  await rename(`${note}.new`, note);
  return checkpoint;
}

try {
  const { pos, written, encoding } = await lastCheckpoint();
  console.log(`starting at byte ${pos}`);
  // Output past the checkpoint is about to be made again.
  await output.truncate(written);
  // The byte-order mark that chose the encoding is not read this time.
  if (encoding) io.encoding = encoding;
  await io.seek(pos);
  for await (const lines of io.lineBatches(10_000)) {
    const errors = lines.filter((line) => line.includes('ERROR'));
    await output.appendFile(errors.map((line) => `${line}\n`).join(''));
    await output.sync();
    await save({ pos: io.pos, written: (await output.stat()).size, encoding: io.encoding });
  }
} finally {
  await Promise.all([io.close(), output.close()]);
}
