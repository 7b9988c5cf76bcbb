// HAProxy in front of nginx: over two copies of a file with other ETags, and over one that is restarted.
import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ServerError, download, open } from 'chunked-io';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startHaproxy } from '../../scripts/file-servers.mjs';
import { startNginx } from '../../scripts/servers.mjs';
import { read, saved } from '../support/calls.js';
import {
  KiB,
  MiB,
  eventually,
  expectBytes,
  failure,
  folder,
  noise,
  sha256,
  useRealClock,
  using,
} from '../support/data.js';
import { cutFirstAfter, relay } from '../support/servers.js';

const bytes = noise(32 * MiB);
const copies = [];

/** nginx makes its ETag from a file's time and length. */
function put(copy, name, content, time) {
  writeFileSync(join(copy.root, name), content);
  utimesSync(join(copy.root, name), time, time);
}

beforeAll(async () => {
  for (const time of [1e9, 1.1e9]) {
    copies.push(await startNginx());
    put(copies.at(-1), 'big', bytes, time);
  }
});
afterAll(() => Promise.all(copies.map((copy) => copy.stop())));

describe('two copies', () => {
  let haproxy, url;
  beforeAll(async () => {
    haproxy = await startHaproxy(copies.map(({ port }) => port));
    url = `http://127.0.0.1:${haproxy.port}`;
  });
  afterAll(() => haproxy?.stop());

  test('take turns, under other ETags', async () => {
    const etag = async () => using(await open(`${url}/big`, { probe: 1 })).data.headers.get('etag');
    expect(await etag()).not.toBe(await etag());
  });

  test('serve one far seek after another', async () => {
    const io = using(await open(`${url}/big`));
    for (const at of [30, 12, 25, 18, 21].map((mebibytes) => mebibytes * MiB))
      expectBytes(await io.readAt(at, 99), bytes.subarray(at, at + 99));
  });

  test.each([
    ['open()', read],
    ['download()', saved],
  ])('let %s go on from a cut', async (_, fetchAll) => {
    const via = await relay(haproxy.port, cutFirstAfter(8 * MiB));
    const types = [];
    expectBytes(await fetchAll(`${via.url}/big`, { onEvent: ({ type }) => types.push(type) }), bytes);
    expect([types.includes('retry'), types.includes('restart')]).toEqual([true, false]);
  });

  test('serve four connections', async () => {
    expectBytes(await saved(`${url}/big`, { connections: 4 }), bytes);
    expectBytes(await read(`${url}/big`, { connections: 4 }), bytes);
  });

  test('are joined on a checksum’s word, with each byte sent about once', async () => {
    const via = await relay(haproxy.port, cutFirstAfter(8 * MiB));
    const checksum = { algorithm: 'sha256', expected: sha256(bytes) };
    const options = { destination: join(folder(), 'file'), resume: true, retries: 0, checksum };
    await failure(download(`${via.url}/big`, options));
    expectBytes(readFileSync((await download(`${via.url}/big`, options)).path), bytes);
    expect(via.sent()).toBeLessThan(bytes.length + 16 * KiB);
  });

  test('that hold other bytes are never mixed', async () => {
    const contents = [bytes, noise(bytes.length, 1)];
    copies.forEach((copy, index) => put(copy, 'unequal', contents[index], 1e9 + index));
    const via = await relay(haproxy.port, cutFirstAfter(8 * MiB));
    for (const result of [
      await read(`${via.url}/unequal`),
      await saved(`${url}/unequal`, { connections: 4 }),
    ])
      expect(contents.map(sha256)).toContain(sha256(result));
  });
});

describe('a rolling restart', () => {
  let haproxy, url;
  beforeAll(async () => {
    haproxy = await startHaproxy([copies[0].port]);
    url = `http://127.0.0.1:${haproxy.port}/slow/big`;
  });
  afterAll(() => haproxy?.stop());

  /** Takes nginx down for 4 s once the transfer is under way. Without `retryFor`, the tries last about 2 s. */
  async function across(fetchAll, options) {
    useRealClock();
    await eventually(async () => (await open(url, { probe: 1, retries: 0 })).close());
    const seen = [];
    let restarting;
    const outcome = await fetchAll(url, {
      ...options,
      onProgress({ transferred }) {
        if (transferred > 2 * MiB) restarting ??= copies[0].restart(() => sleep(4000));
      },
      onEvent: ({ type, status }) => seen.push(status ?? type),
    }).catch((error) => error);
    await restarting;
    expect(seen).toContain(503);
    expect(seen).not.toContain('restart');
    return outcome;
  }

  test('ends a reader, with an error that names retryFor', async () => {
    const error = await across(read);
    expect(error).toBeInstanceOf(ServerError);
    expect(error.message).toContain('retryFor');
  });

  test.each([
    ['download()', saved, 1],
    ['download() over two connections', saved, 2],
    ['open()', read, 1],
  ])('is outlasted by %s with retryFor', async (_, fetchAll, connections) => {
    expectBytes(await across(fetchAll, { retryFor: 60_000, connections }), bytes);
  });
});
