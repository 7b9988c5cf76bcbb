// The jobs during which a second call goes through the same dispatcher. Both calls must finish.
import { mkdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { SLOW_DISK } from '../time/slow-disk.mjs';
import { reading, readsTrue } from './reading.mjs';

async function secondCall({ api, secondUrl, options: { dispatcher, signal } }) {
  await (await api.download(secondUrl, { dispatcher, signal })).delete();
}

/** Waits for both, so that neither outlives the job, and resolves as the first does. */
async function both(first, second) {
  await Promise.allSettled([first, second]);
  await second;
  return first;
}

/** The reader lies unread until the second call is over. */
export function unread(job) {
  const { api, url, options } = job;
  return reading(job, api.open(url, options), async (io) => {
    await secondCall(job);
    return readsTrue(job, io, 0, Infinity);
  });
}

/** The reader is read all the while, with the scenario's pauses. */
export function piped(job) {
  const { api, url, options } = job;
  return reading(job, api.open(url, { ...options, rewindable: false }), (io) =>
    both(readsTrue(job, io, 0, Infinity), secondCall(job)),
  );
}

/** The second call starts while a download waits for its disk. */
export async function slowDownload(job) {
  const { api, url, options, complete, scratch } = job;
  const folder = scratch + SLOW_DISK;
  const destination = join(folder, 'file');
  await mkdir(folder);
  try {
    let onProgress;
    const started = new Promise((resolve) => (onProgress = resolve));
    const saved = api.download(url, { ...options, destination, onProgress: () => onProgress() });
    await both(
      saved,
      Promise.race([started, saved]).then(() => secondCall(job)),
    );
    const bytes = await readFile(destination);
    return complete.find((whole) => whole.equals(bytes));
  } finally {
    await rm(folder, { recursive: true });
  }
}
