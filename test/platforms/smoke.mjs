// One program for every runtime and bundler: smoke.mjs URL FOLDER PHASE. The first phase kills itself.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import process from 'node:process';
import { gzipSync } from 'node:zlib';
import { ChunkedIO, download, open, uploadParts } from 'chunked-io';

const [url, folder, phase] = process.argv.slice(-3);
const destination = join(folder, 'file');
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function getKilled() {
  // Where no state can be saved, there is none to wait for.
  const deadline = Date.now() + 4000;
  setInterval(() => {
    if (existsSync(`${destination}.part.json`) || Date.now() > deadline) process.kill(process.pid, 'SIGKILL');
  }, 20);
  await download(`${url}/stalls-once`, { destination, resume: true });
}

async function doTheJobs() {
  writeFileSync(destination, 'to be replaced');
  await download(`${url}/stalls-once`, { destination, resume: true });
  const digest = sha256(readFileSync(destination));

  const io = await open(`${url}/cut-once`, { tmpDir: folder, memoryLimit: 0 });
  assert.equal(sha256(await io.read()), digest);
  await io.rewind();
  assert.equal(sha256(await io.read()), digest);
  await io.close();

  const tls = { ca: readFileSync(join(folder, '../ca.pem')) };
  for (const name of ['nul_.bin', 'nul_ (1).bin']) {
    const { path } = await download(`${url}/secure/nul%3F.bin`, { directory: folder, connections: 3, tls });
    assert.deepEqual([path, sha256(readFileSync(path))], [join(folder, name), digest]);
  }
  await assert.rejects(open(url.replace('127.0.0.1', 'localhost'), { publicOnly: true }), {
    name: 'BlockedAddressError',
  });
  await assert.rejects(download(url, { destination: folder }), /is a folder/);

  const text = new ChunkedIO(gzipSync('a\n'.repeat(1e6))).decompressed({ rewindable: false });
  assert.equal(await text.gets(null), 'a\n'.repeat(1e6));
  await text.close();

  await uploadParts(destination, ({ number }) => `${url}/${number}`, { partSize: 2 ** 21 });
  console.log(digest, readdirSync(folder).sort().join());
}

export const finished = (phase === 'killed' ? getKilled() : doTheJobs()).catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
