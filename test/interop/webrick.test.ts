// Ruby's WEBrick, which answers an If-Range that matches with 304.
import { readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NotModifiedError, SourceChangedError, download, open } from 'chunked-io';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startWebrick } from '../../scripts/file-servers.mjs';
import { serverFolder } from '../../scripts/servers.mjs';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, failure, folder, noise, using } from '../support/data.js';
import { cutFirstAfter, relay } from '../support/servers.js';

const bytes = noise(24 * MiB);
let root, webrick;
const urlOf = (name) => `http://127.0.0.1:${webrick.port}/${name}`;

function put(name, content, time) {
  writeFileSync(join(root, name), content);
  utimesSync(join(root, name), time, time);
}

beforeAll(async () => {
  root = await serverFolder();
  put('big', bytes, 1e9);
  webrick = await startWebrick(root);
});
afterAll(async () => {
  await webrick?.stop();
  rmSync(root, { recursive: true });
});

test('a 304 to the caller’s own condition is still an error', async () => {
  const etag = using(await open(urlOf('big'))).data.headers.get('etag');
  await expect(open(urlOf('big'), { headers: { 'if-none-match': etag } })).rejects.toThrow(NotModifiedError);
});

test.each([
  ['open()', read],
  ['download()', saved],
])('%s resumes a cut, and each byte is sent about once', async (_, fetchAll) => {
  const { url, sent } = await relay(webrick.port, cutFirstAfter(2 * MiB));
  expectBytes(await fetchAll(`${url}/big`), bytes);
  expect(sent()).toBeLessThan(bytes.length + 16 * KiB);
});

test('a later call resumes', async () => {
  const { url, sent } = await relay(webrick.port, cutFirstAfter(2 * MiB));
  const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
  await failure(download(`${url}/big`, place));
  expectBytes(readFileSync((await download(`${url}/big`, place)).path), bytes);
  expect(sent()).toBeLessThan(bytes.length + 16 * KiB);
});

test('a download is spread over connections', async () => {
  const shares = [];
  const { url } = await relay(
    webrick.port,
    (chunk, offset, connection) => void (shares[connection] = offset + chunk.length),
  );
  expectBytes(await saved(`${url}/big`, { connections: 4 }), bytes);
  expect(shares.filter((length) => length > MiB).length).toBeGreaterThanOrEqual(4);
});

test('a far seek and a part take little more than their bytes', async () => {
  let ranged = 0;
  const { url } = await relay(
    webrick.port,
    (chunk, _, index) => void (index > 0 && (ranged += chunk.length)),
  );
  const at = 20 * MiB;
  expectBytes(await using(await open(`${url}/big`)).readAt(at, 99), bytes.subarray(at, at + 99));
  expectBytes(await readPart(`${url}/big`, -22), bytes.subarray(-22));
  expect([ranged > 0, ranged < 70 * KiB]).toEqual([true, true]);
});

test('without If-Range, a file that is replaced is still never mixed with the old one', async () => {
  put('changing', bytes, 1e9);
  const io = using(await open(urlOf('changing')));
  expectBytes(await io.readAt(15 * MiB, 9), bytes.subarray(15 * MiB, 15 * MiB + 9));
  rmSync(join(root, 'changing'));
  put('changing', noise(bytes.length, 1), 1.1e9);
  await expect(io.readAt(20 * MiB, 9)).rejects.toThrow(SourceChangedError);
});
