// Stands in for `node:fs/promises` in a library that is built for the model. A file's first writes in some folders take long
// on the model's clock, as they do while libuv's pool is busy.
import * as fs from 'node:fs/promises';
import { sleep } from './clock.mjs';

export * from 'node:fs/promises';

/** A folder is slow if its name ends in this. */
export const SLOW_DISK = '-slow-disk';
/** In milliseconds. The second outlasts the library's deadline for a reply that lies unread. */
const SLOW_WRITES = [3000, 13_000];

export async function open(path, ...rest) {
  const handle = await fs.open(path, ...rest);
  if (!String(path).includes(SLOW_DISK)) return handle;
  const writev = handle.writev.bind(handle);
  const delays = [...SLOW_WRITES];
  handle.writev = async (...args) => {
    if (delays.length > 0) await sleep(delays.shift());
    return writev(...args);
  };
  return handle;
}
