// Uploads over a really slow link, with the kernel's own buffers, in a network namespace of its own.
import { describe, expect, test } from 'vitest';
import { run } from '../support/processes.js';

/** Runs test/interop/slow-uplink.mjs behind a link of `kbit`, and gives what it reports. */
async function overLink(kbit, latency, job) {
  const link = `ip link set lo up mtu 1500 && tc qdisc add dev lo root tbf rate ${kbit}kbit burst 8k latency ${latency}`;
  const program = [process.execPath, 'test/interop/slow-uplink.mjs', JSON.stringify(job)];
  const { stdout } = await run('unshare', ['-rn', 'sh', '-c', `${link} && exec "$@"`, '-', ...program]);
  return JSON.parse(stdout);
}

describe.concurrent('at 48 kB/s', () => {
  test('four parts at once are never timed out', async () => {
    const job = { call: 'uploadParts', size: 1_600_000, partSize: 400_000, readTimeout: 8000 };
    expect(await overLink(384, '100ms', job)).toEqual({ received: job.size, retries: [] });
  });

  test.each([
    ['bytes', 400_000],
    ['text', 65_000],
  ])('a body of %s is not timed out while the kernel drains it', async (call, size) => {
    expect(await overLink(384, '100ms', { call, size, readTimeout: 800 })).toEqual({
      received: size,
      retries: [],
    });
  });

  test.each([
    ['in the middle of a part', 2_000_000, 100_000],
    ['after the last write', 60_000, 20_000],
  ])('a link that dies %s is timed out', async (_, size, dieAfter) => {
    const job = { call: 'uploadParts', size, dieAfter, readTimeout: 2000, retries: 0 };
    const { error, secondsDead } = await overLink(384, '100ms', job);
    expect(error).toMatch(/readTimeout/);
    expect(secondsDead).toBeLessThan(6);
  });
});
