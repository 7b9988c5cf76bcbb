import { createWriteStream, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ours } from './ours.mjs';
import { add, sample } from './tally.mjs';

/** Runs `save(url, path)` for the job's one file, or for `count` files, 16 at a time. */
async function saveAll({ url, output, count }, save) {
  if (!count) return void (await save(url, `${output}/file`));
  let next = 0;
  const lane = async () => {
    while (next < count) await save(url, `${output}/${next++}`);
  };
  await Promise.all(Array.from({ length: 16 }, lane));
}

async function readToEnd({ open }, url, options) {
  const io = await open(url, options);
  return sample(io).finally(() => io.close());
}

export default {
  'download()': ours(({ download }, job) =>
    saveAll(job, (url, destination) =>
      download(url, {
        destination,
        connections: job.connections,
        tls: job.ca && { ca: readFileSync(job.ca) },
      }),
    ),
  ),
  'download() to tempfiles': ours(({ download }, job) =>
    saveAll(job, (url) => download(url, { tmpDir: job.output })),
  ),
  async got() {
    const { default: got } = await import('got');
    return (job) =>
      saveAll(job, (url, path) =>
        pipeline(
          got.stream(url, job.ca && { https: { certificateAuthority: readFileSync(job.ca) } }),
          createWriteStream(path),
        ),
      );
  },
  async ipull() {
    const { downloadFile } = await import('ipull');
    return (job) => saveAll(job, async (url, savePath) => (await downloadFile({ url, savePath })).download());
  },
  async 'node-downloader-helper'() {
    const { DownloaderHelper } = await import('node-downloader-helper');
    return (job) =>
      saveAll(job, (url, path) =>
        new DownloaderHelper(url, dirname(path), { fileName: basename(path) }).start(),
      );
  },

  'open(), no cache': ours((lib, { url }) => readToEnd(lib, url, { rewindable: false })),
  'open(), cached': ours((lib, { url }) => readToEnd(lib, url, {})),
  'open(), checksum': ours((lib, { url, sha256 }) =>
    readToEnd(lib, url, { rewindable: false, checksum: `sha256:${sha256}` }),
  ),
  async undici() {
    const { request } = await import('undici');
    return async ({ url }) => sample((await request(url)).body);
  },
  async 'undici and createHash'() {
    const [{ request }, { createHash }] = [await import('undici'), await import('node:crypto')];
    return async ({ url, sha256 }) => {
      const hash = createHash('sha256');
      const tally = { length: 0, sum: 0 };
      await pipeline(
        (await request(url)).body.on('data', (chunk) => add(tally, chunk)),
        hash,
      );
      if (hash.read().toString('hex') !== sha256) throw new Error('The digest differs');
      return tally;
    };
  },
  async 'got to a file'() {
    const { default: got } = await import('got');
    return async ({ url, output }) => {
      const stream = got.stream(url);
      const tally = { length: 0, sum: 0 };
      await pipeline(
        stream.on('data', (chunk) => add(tally, chunk)),
        createWriteStream(`${output}/file`),
      );
      // The cache is deleted when its reader closes, so the file is too.
      await rm(`${output}/file`);
      return tally;
    };
  },
};
