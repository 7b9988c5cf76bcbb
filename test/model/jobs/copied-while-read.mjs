// The job in which `toFile()` replaces the bounded cache of a source that can't jump, while workers read from it.
import { readFile } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pick } from '../random.mjs';
import { sleep } from '../time/clock.mjs';
import { reading } from './reading.mjs';

/** A cache that has been idle for this many milliseconds has written all that it holds to its file. */
const IDLE = 200;
/** The most reads that a worker makes. */
const READS = 20;

export function copiedWhileRead(job) {
  const { api, url, options, versions, roll } = job;
  const [content] = versions;
  // The bounded cache can hold these bytes, and so may refuse no read of them.
  const held = 1 + roll(Math.min(options.maxCacheSize ?? Infinity, content.length));
  // A cache reads its file 16 times at once, so with more workers some wait their turn.
  const workers = pick(roll, [3, 20, 50]);

  async function work(io) {
    let isRight = true;
    let isCopied = false;
    async function worker() {
      for (let count = 0; count < READS && !isCopied; count++) {
        const position = roll(held);
        const length = Math.min(1 + roll(5000), held - position);
        const bytes = await io.readAt(position, length);
        isRight &&= bytes.equals(content.subarray(position, position + length));
        if (roll(2)) await nextTurn();
      }
    }
    await io.readAt(0, roll(held + 1));
    await sleep(pick(roll, [0, IDLE, IDLE]));
    const copying = io.toFile().finally(() => (isCopied = true));
    const all = [copying, ...Array.from({ length: workers }, worker)];
    await Promise.allSettled(all);
    const [path] = await Promise.all(all);
    // Closing early deletes the file.
    const copy = await readFile(path).catch((error) => (io.closed ? io.read() : Promise.reject(error)));
    return isRight && copy.equals(content) ? content : undefined;
  }
  return reading(job, api.open(url, options), work, { copies: true });
}
