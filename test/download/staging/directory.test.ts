import { mkdirSync, readFileSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ChecksumError, createClient, download } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, MiB, expectBytes, failure, fileOf, folder, noise, sha256, using } from '../../support/data.js';
import { serve, serveFile } from '../../support/servers.js';

test.each([
  ['report.pdf', 'report.pdf', 'report (1).pdf'],
  ['a.b.tar.gz', 'a.b.tar.gz', 'a.b (1).tar.gz'],
  ['rows.csv.gz', 'rows.csv.gz', 'rows (1).csv.gz'],
  ['.profile', '.profile', '.profile (1)'],
  ['../../up.txt', 'up.txt', 'up (1).txt'],
  ['..', 'download', 'download (1)'],
  ['...', 'download', 'download (1)'],
  ['C:a?b*<c>|".txt', 'C_a_b__c___.txt', 'C_a_b__c___ (1).txt'],
  ['nul.txt', '_nul.txt', '_nul (1).txt'],
  ['COM1', '_COM1', '_COM1 (1)'],
  ['a.exe. .', 'a.exe', 'a (1).exe'],
  ['.chunked-io-0.part', '_.chunked-io-0.part', '_.chunked-io-0 (1).part'],
  [`${'é'.repeat(200)}.csv`, `${'é'.repeat(125)}.csv`, `${'é'.repeat(123)} (1).csv`],
  [`${'a'.repeat(300)}.tar.gz`, `${'a'.repeat(248)}.tar.gz`, `${'a'.repeat(244)} (1).tar.gz`],
])('the name %j is saved as %j, and then as %j', async (name, first, second) => {
  const headers = {
    'content-disposition': `attachment; filename*=utf-8''${encodeURIComponent(name).replace('*', '%2A')}`,
  };
  const { url } = await serveFile('a', { headers });
  const directory = join(folder(), 'made/now');
  const paths = [(await download(url, { directory })).path, (await download(url, { directory })).path];
  expect([paths, readdirSync(directory).length]).toEqual([
    [join(directory, first), join(directory, second)],
    2,
  ]);
});

test('calls that race replace nothing, be it a file, a folder or a dangling link', async () => {
  const directory = folder();
  writeFileSync(join(directory, 'a.txt'), 'mine');
  mkdirSync(join(directory, 'a (1).txt'));
  symlinkSync(join(folder(), 'elsewhere'), join(directory, 'a (2).txt'));
  const { url } = await serve((request, response) => response.end(request.url));
  const paths = Array.from({ length: 30 }, (_, index) => `/${index}/a.txt`);
  const files = await Promise.all(
    paths.map((path, index) => download(url + path, { directory, resume: index % 2 === 0 })),
  );
  expect(files.map(({ path }) => readFileSync(path, 'utf8'))).toEqual(paths);
  expect(files.map(({ path }) => Number(/\d+/.exec(basename(path)))).sort((a, b) => a - b)).toEqual(
    paths.map((_, index) => index + 3),
  );
  expect([readFileSync(join(directory, 'a.txt'), 'utf8'), readdirSync(directory).length]).toEqual([
    'mine',
    33,
  ]);
});

test('directory works with resume, connections and checksum, and gives the usual permissions', async () => {
  const bytes = noise(3 * MiB);
  const server = await serveFile(bytes, (index) => index === 0 && { breakAfter: MiB });
  const options = {
    directory: folder(),
    resume: true,
    retries: 0,
    checksum: { algorithm: 'sha256', expected: sha256(bytes) },
  };
  await failure(download(`${server.url}/a.bin`, options));
  const file = await download(`${server.url}/a.bin`, { ...options, connections: 3 });
  await file[Symbol.asyncDispose]();
  expectBytes(readFileSync(file.path), bytes);
  expect([server.ranges()[1], statSync(file.path).mode]).toEqual([
    `bytes=${MiB - 4 * KiB}-${3 * MiB - 1}`,
    statSync(fileOf('')).mode,
  ]);
  await expect(download((await serveFile('other')).url, options)).rejects.toThrow(ChecksumError);
  expect(readdirSync(options.directory)).toEqual(['a.bin']);
});

test('directory may be a client’s default, which a call’s destination overrules', async () => {
  const { url } = await serveFile('a');
  const [directory, destination] = [folder(), fileOf('old')];
  const client = using(createClient({ directory }));
  expect([
    (await client.download(`${url}/x`)).path,
    (await client.download(url, { destination })).path,
  ]).toEqual([join(directory, 'x'), destination]);
  await expect(download(url, { directory, destination })).rejects.toThrow(/destination and directory/);
  await expect(download(url, { directory: destination })).rejects.toMatchObject({ path: destination });
});
