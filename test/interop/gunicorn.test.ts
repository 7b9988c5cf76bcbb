// gunicorn as it comes. Its one worker takes no request while a reply is unread, and is killed after 30 s of that.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'chunked-io';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startGunicorn } from '../../scripts/file-servers.mjs';
import { serverFolder } from '../../scripts/servers.mjs';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, noise, using } from '../support/data.js';
import { cutFirstAfter, relay } from '../support/servers.js';

// Far more than the sockets' buffers take.
const bytes = noise(64 * MiB);
let root, gunicorn;

beforeAll(async () => {
  root = await serverFolder();
  writeFileSync(join(root, 'big'), bytes);
  gunicorn = await startGunicorn(root);
});
afterAll(async () => {
  await gunicorn?.stop();
  rmSync(root, { recursive: true });
});

/** A request that waits behind an unread reply would end only when the worker is killed, long after this. */
const promptly = (options) => ({ ...options, signal: AbortSignal.timeout(15_000) });

describe.each([
  ['with ranges', '/big'],
  ['where Range is ignored', '/no-ranges/big'],
])('%s', (_, path) => {
  const url = () => `http://127.0.0.1:${gunicorn.port}${path}`;

  test('a far readAt does not wait for the first reply, and the start can still be read', async () => {
    const io = using(await open(url(), promptly()));
    expectBytes(await io.read(100), bytes.subarray(0, 100));
    expectBytes(await io.readAt(60 * MiB, 99), bytes.subarray(60 * MiB, 60 * MiB + 99));
    expectBytes(await io.read(), bytes.subarray(100));
  });

  test('several far reads at once', async () => {
    const io = using(await open(url(), promptly()));
    const starts = [50, 20, 40, 30].map((at) => at * MiB);
    const reads = await Promise.all(starts.map((at) => io.readAt(at, KiB)));
    starts.forEach((at, index) => expectBytes(reads[index], bytes.subarray(at, at + KiB)));
  });

  test('a probe of the end', async () => {
    const io = using(await open(url(), promptly({ probe: -22 })));
    expectBytes(await io.readAt(bytes.length - 22, 22), bytes.subarray(-22));
    expectBytes(await io.read(22), bytes.subarray(0, 22));
  });

  test('a part at the end', async () => {
    expectBytes(await readPart(url(), -22, undefined, promptly()), bytes.subarray(-22));
  });

  test('four connections', async () => {
    expectBytes(await saved(url(), promptly({ connections: 4 })), bytes);
    expectBytes(await read(url(), promptly({ connections: 4 })), bytes);
  });
});

test('a cut is resumed, and each byte is sent about once', async () => {
  const { url, sent } = await relay(gunicorn.port, cutFirstAfter(2 * MiB));
  expectBytes(await saved(`${url}/big`, promptly()), bytes);
  expect(sent()).toBeLessThan(bytes.length + 16 * KiB);
});
