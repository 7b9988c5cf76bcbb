// Measures a call against the limits that it was given.
import { readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { now } from './time/clock.mjs';

const DEFAULT_MEMORY_LIMIT = 2 ** 20;
/** A file system rounds a file up to a block, and may need another to list its extents. */
const BLOCK_SLACK = 2 * 4096;
/** Milliseconds between two measurements of the bounded caches. */
const CACHE_CHECK_INTERVAL = 200;
/** The seconds' worth of bytes that a rate lets through at once. */
const BURST = 0.25;

function targetOf(link) {
  try {
    return readlinkSync(link);
  } catch {
    return '';
  }
}

/** What each of this process's descriptors refers to. It finds none but on Linux. */
export function descriptors() {
  const paths = process.platform === 'linux' ? readdirSync('/proc/self/fd') : [];
  return paths.map((fd) => `/proc/self/fd/${fd}`).map((path) => ({ path, target: targetOf(path) }));
}

/** The bounded caches that are being watched, by their folders. Each folder is one reader's alone. */
const caches = new Map();
let timer;

/** Measures the files that are open in those folders, even if they have no name. */
function measureCaches() {
  for (const { path, target } of descriptors()) {
    const cache = caches.get(dirname(target));
    const stats = cache && statSync(path, { throwIfNoEntry: false });
    // Another thread may have closed the descriptor, and opened something else under its number.
    if (!stats || targetOf(path) !== target) continue;
    const { maxCacheSize, memoryLimit = DEFAULT_MEMORY_LIMIT, complain } = cache;
    const onDisk = stats.blocks * 512;
    if (maxCacheSize <= memoryLimit) complain(`maxCacheSize: ${maxCacheSize} made a cache file`);
    else if (stats.size > maxCacheSize || onDisk > maxCacheSize + BLOCK_SLACK)
      complain(`maxCacheSize: ${maxCacheSize} let a file reach ${stats.size} bytes, with ${onDisk} on disk`);
  }
}

/** Measures a reader's tempfile now and then, and a last time when the function that it returns is called. */
export function watchCache({ tmpDir, maxCacheSize, memoryLimit }, complain) {
  const folder = realpathSync(tmpDir);
  caches.set(folder, { maxCacheSize, memoryLimit, complain });
  timer ??= setInterval(measureCaches, CACHE_CHECK_INTERVAL);
  return () => {
    measureCaches();
    caches.delete(folder);
    if (caches.size === 0) timer = void clearInterval(timer);
  };
}

/** Checks the pace of calls that share a rate. It returns a function that makes the `onProgress` of each. */
export function watchPace(maxBytesPerSecond, complain) {
  const start = now();
  let moved = 0;
  return () => {
    // The first report counts the bytes that were at hand, and a restart goes back.
    let last = Infinity;
    return ({ transferred }) => {
      moved += Math.max(0, transferred - last);
      last = transferred;
      const seconds = (now() - start) / 1000;
      if (moved > maxBytesPerSecond * (seconds + BURST))
        complain(`maxBytesPerSecond: ${maxBytesPerSecond} let ${moved} bytes through in ${seconds} s`);
    };
  };
}
