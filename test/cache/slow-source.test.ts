// A source that brings less than a batch between the cache's idle writes can't fill memory either.
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkedIO } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, using } from '../support/data.js';
import { refuse } from '../support/disk-faults.js';

/** Longer than the cache waits before it writes what it has. Timers fire in order, however busy the machine is. */
const PAUSE = 110;

async function* slowly(count, chunk) {
  for (let index = 0; index < count; index++) yield sleep(index && PAUSE, chunk);
}

test('a disk that fills under a slow source is an error, and the rest does not pile up in memory', async () => {
  const io = using(new ChunkedIO(slowly(12, Buffer.alloc(600 * KiB)), { memoryLimit: 0 }));
  await io.read(1);
  refuse('writev', 'ENOSPC');
  await expect(io.read().then(({ length }) => length)).rejects.toMatchObject({ code: 'ENOSPC' });
});
