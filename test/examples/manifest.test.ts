// fetch-manifest, given manifests that are wrong. test/interop/recipes.test.ts has its ordinary work.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { failure, folder, sha256 } from '../support/data.js';
import { runExample } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

const entry = (name, more) => ({ name, url: 'file', size: 5, sha256: sha256('bytes'), ...more });

async function manifestOf(entries) {
  const { url } = await serveFile(
    'bytes',
    (_, { url }) => url === '/list' && { content: JSON.stringify(entries) },
  );
  return `${url}/list`;
}

test.each([
  ['a name that climbs out', () => entry('a/../../beside'), /not inside the folder/],
  ['an absolute name', (parent) => entry(join(parent, 'target-too', 'a')), /not inside the folder/],
  ['the folder itself', () => entry('.'), /not inside the folder/],
  ['another file’s resume file', () => entry('./First.part'), /clashes/],
  ['no digest', () => entry('a', { sha256: undefined }), /needs a name/],
  ['more than the disk holds', () => entry('a', { size: 2 ** 52 }), /bytes are needed, and \d+ are free/],
])('a manifest with %s is refused before any file is written', async (_, bad, message) => {
  const parent = folder();
  const url = await manifestOf([entry('first'), bad(parent)]);
  await expect(runExample('fetch-manifest', url, join(parent, 'target'))).rejects.toThrow(message);
  expect(readdirSync(parent, { recursive: true }).filter((name) => name !== 'target')).toEqual([]);
});

test('a file with a wrong digest or size fails alone, and leaves the old one', async () => {
  const target = folder();
  writeFileSync(join(target, 'wrong'), 'older');
  const url = await manifestOf([
    entry('wrong', { sha256: sha256('other') }),
    entry('large', { size: 4 }),
    entry('..dots'),
  ]);
  const { code, stdout } = await failure(runExample('fetch-manifest', url, target));
  expect(stdout).toMatch(/^wrong: .*sha256.*\nlarge: .*\n0 already right, 1 fetched, 2 left\n$/);
  expect([code, readdirSync(target).sort(), readFileSync(join(target, 'wrong'), 'utf8')]).toEqual([
    1,
    ['..dots', 'wrong'],
    'older',
  ]);
});
