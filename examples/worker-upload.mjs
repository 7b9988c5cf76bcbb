// node examples/worker-upload.mjs FILE KEY
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { part, uploadParts } from 'chunked-io';

const PART_SIZE = 8 * 2 ** 20;
const WORKERS = 3;

/** A job is plain JSON, so it can go to another machine as well. A worker needs no credentials. */
async function work({ path, first, urls }) {
  const share = await part(path, first * PART_SIZE, (first + urls.length) * PART_SIZE - 1);
  const parts = await uploadParts(share, ({ number }) => urls[number - 1], { partSize: PART_SIZE });
  return parts.map(({ number, etag }) => ({ number: first + number, etag }));
}

function inWorker(job) {
  return new Promise((resolve, reject) => {
    const worker = fork(fileURLToPath(import.meta.url), ['--worker']);
    worker.on('message', resolve).on('close', () => reject(new Error('A worker failed')));
    worker.send(job);
  });
}

if (process.argv[2] === '--worker') {
  const [job] = await once(process, 'message');
  process.send(await work(job));
} else {
  const [path, key] = process.argv.slice(2);
  const { multipartUpload } = await import('./s3-multipart.mjs');
  await multipartUpload(key, async (sign) => {
    const count = Math.max(1, Math.ceil((await part(path, 0)).size / PART_SIZE));
    const urls = await Promise.all(Array.from({ length: count }, (_, i) => sign({ number: i + 1 })));
    const each = Math.ceil(count / WORKERS);
    const shares = [];
    for (let first = 0; first < count; first += each) {
      shares.push(inWorker({ path, first, urls: urls.slice(first, first + each) }));
    }
    // Every worker has ended before the upload is completed or aborted.
    await Promise.allSettled(shares);
    return (await Promise.all(shares)).flat();
  });
}
