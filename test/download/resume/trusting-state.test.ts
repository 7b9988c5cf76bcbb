// Saved bytes are built on only where the state is sound, and is of the very file that the server has now.
import { appendFileSync, readFileSync, readdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { download } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, expectBytes, failure, folder, noise, sha256 } from '../../support/data.js';
import { run } from '../../support/processes.js';
import { serveFile } from '../../support/servers.js';

const BYTES = noise(60 * KiB);
const SAVED = 30 * KiB;
/** It differs only before the overlap, so that no comparison of bytes tells the two apart. */
const OTHER = Buffer.concat([noise(KiB, 2), BYTES.subarray(KiB)]);

/** Leaves `SAVED` bytes, from a reply with the faults `first`. Every later reply has the faults `later`. */
async function halfSaved({ first, later, options, destination = join(folder(), 'file') } = {}) {
  const server = await serveFile(BYTES, (index) => (index === 0 ? { breakAfter: SAVED, ...first } : later));
  const call = () => download(server.url, { destination, resume: true, retries: 0, ...options });
  await failure(call());
  return { destination, server, finish: async () => readFileSync((await call()).path) };
}

/** Changes a state's fields, and gives it the check that fits them. */
const rewritten = (fields) => (destination) => {
  const state = { ...JSON.parse(readFileSync(`${destination}.part.json`, 'utf8')), ...fields };
  const { version, source, validator, size, ranges } = state;
  const check = sha256(JSON.stringify([version, source, validator, size, ranges]));
  writeFileSync(`${destination}.part.json`, JSON.stringify({ ...state, check }));
};

test('a state that another program has written by the format is built on', async () => {
  const { destination, server, finish } = await halfSaved();
  rewritten({ ranges: [[0, 20 * KiB - 1]] })(destination);
  expectBytes(await finish(), BYTES);
  expect(server.ranges()[1]).toBe(`bytes=${16 * KiB}-${BYTES.length - 1}`);
});

test.each([
  ['a state of a later format', rewritten({ version: 2 })],
  ['a range that runs backwards', rewritten({ ranges: [[9000, 5000]] })],
  [
    'ranges out of order',
    rewritten({
      ranges: [
        [0, BYTES.length - 1],
        [0, 9],
      ],
    }),
  ],
  ['a range that is no whole number', rewritten({ ranges: [[0, 9000.5]] })],
  ['a state of over 1 MiB', (path) => appendFileSync(`${path}.part.json`, ' '.repeat(2 ** 20))],
  ['a partial file longer than the whole', (path) => truncateSync(`${path}.part`, BYTES.length + 1)],
])('%s means a fresh start, though the check fits', async (_, damage) => {
  const { destination, server, finish } = await halfSaved();
  damage(destination);
  expectBytes(await finish(), BYTES);
  expect(server.ranges()[1]).toBeUndefined();
});

test('a file with the same weak ETag and another date is another version', async () => {
  const dated = (day) => ({ etag: 'W/"1"', headers: { 'last-modified': `${day} Nov 1994 08:49:37 GMT` } });
  const { finish } = await halfSaved({
    first: dated('Sun, 06'),
    later: { ...dated('Mon, 07'), content: OTHER },
  });
  expectBytes(await finish(), OTHER);
});

test('a file with the same ETag and another length is another version', async () => {
  const content = Buffer.concat([OTHER, noise(9)]);
  expectBytes(await (await halfSaved({ later: { content } })).finish(), content);
});

test('a download of another URL that gets no reply leaves the saved files alone', async () => {
  const { destination } = await halfSaved();
  await failure(download((await serveFile('', { status: 404 })).url, { destination, resume: true }));
  expect(readdirSync(dirname(destination)).sort()).toEqual(['file.part', 'file.part.json']);
});

test('long names that differ only at their ends have resume files of their own', async () => {
  const directory = folder();
  for (const end of ['a', 'b']) await halfSaved({ destination: join(directory, end.padStart(250, 'x')) });
  expect(readdirSync(directory)).toHaveLength(4);
});

test('a file with the same ETag and another content coding is another version', async () => {
  const { finish } = await halfSaved({
    first: { headers: { 'content-encoding': 'gzip' } },
    later: { content: OTHER },
    options: { decompress: false },
  });
  expectBytes(await finish(), OTHER);
});

test.skipIf(process.platform === 'win32')('a pipe in place of the state is not waited on', async () => {
  const { destination, finish } = await halfSaved();
  rmSync(`${destination}.part.json`);
  await run('mkfifo', [`${destination}.part.json`]);
  expectBytes(await finish(), BYTES);
});
