// An error keeps nothing large alive.
import { expect, test } from 'vitest';
import { KiB, MiB, noise } from '../../support/data.js';
import { runProgram } from '../../support/processes.js';
import { deadUrl, serveFile, serveRaw } from '../../support/servers.js';

const bytes = noise(6 * MiB);

test.each([
  ['a refused connection', () => deadUrl()],
  [
    'a name whose addresses all refuse',
    async () => (await deadUrl()).replace('127.0.0.1', 'twice.localhost'),
  ],
  ['a reset', async () => (await serveRaw((socket) => socket.resetAndDestroy())).url],
  ['a timeout', async () => (await serveRaw(() => {})).url],
  ['a head that is not HTTP', async () => (await serveRaw('x'.repeat(60_000))).url],
  ['a failed handshake', async () => (await serveRaw('x'.repeat(100))).url.replace('http', 'https')],
  ['a body that breaks off', async () => (await serveFile(bytes, { etag: null, breakAfter: MiB })).url],
  ['an error status', async () => (await serveFile('', { status: 403 })).url],
])('the error for %s keeps only kilobytes alive', async (_, start) => {
  const { stdout } = await runProgram(`
    const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
    (await import('node:dns')).default.lookup = (_, __, callback) => setImmediate(callback, null, addresses);
    const options = () => ({ method: 'POST', body: Buffer.alloc(2 ** 20), retries: 0, readTimeout: 300 });
    const fail = () => lib.open('${await start()}', options()).then((io) => io.read().finally(() => io.close()));
    // Closing sockets hold their buffers a little longer, so this waits until the figure has stopped falling.
    async function used() {
      for (let last = Infinity, steady = 0; ; ) {
        await new Promise((resolve) => setTimeout(resolve, 60, gc()));
        const now = process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers;
        steady = last - now < 100_000 ? steady + 1 : 0;
        if (steady === 2) return now;
        last = now;
      }
    }
    globalThis.kept = await Promise.allSettled(Array.from({ length: 20 }, fail));
    // On a busy machine the bodies can stay for some rounds before they fall. Those that errors hold never do.
    for (let round = 0; round < 20 && process.memoryUsage().arrayBuffers > 4 * 2 ** 20; round++) await used();
    const [failures, before] = [kept.filter(({ reason }) => reason instanceof lib.ChunkedIOError).length, await used()];
    kept.length = 0;
    console.log(JSON.stringify([failures, (before - (await used())) / 20]));`);
  const [failures, each] = JSON.parse(stdout);
  expect(failures).toBe(20);
  expect(each).toBeLessThan(32 * KiB);
});
