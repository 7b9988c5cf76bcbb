import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { open } from 'chunked-io';
import { expect, onTestFinished, test } from 'vitest';
import { MiB, failure, fileOf, folder, noise, sha256, using } from '../support/data.js';
import { root, runExample } from '../support/processes.js';
import { serve, serveFile } from '../support/servers.js';

const numbered = (count, line) => Array.from({ length: count }, (_, index) => line(index));

test('docs/recipes.md links to each example, and shows only lines that it has', () => {
  const sections = readFileSync(join(root, 'docs/recipes.md'), 'utf8').split(/^##+ /m);
  const names = readdirSync(join(root, 'examples')).filter(
    (name) => name.endsWith('.mjs') && name !== 'tour.mjs',
  );
  expect(
    names.filter((name) => !sections.some((section) => section.includes(`(../examples/${name})`))),
  ).toEqual([]);
  const samples = sections.filter((section) => section.includes('```js'));
  for (const section of samples) {
    const source = readFileSync(join(root, /examples\/[\w-]+\.mjs/.exec(section)[0]), 'utf8');
    const lines = /```js\n([^]*?)```/.exec(section)[1].split('\n');
    expect(lines.filter((line) => !source.includes(line.trim()))).toEqual([]);
  }
  expect([names.length > 10, samples.length > 0]).toEqual([true, true]);
});

test('the tour does the main job on its own server, and on any URL', async () => {
  expect(await runExample('tour')).toMatch(
    /line: "id,name,reading"[^]*download: [^]*saved: .* (\w{64})\npart: .*\nupload: .* 3 parts .* \1\n$/,
  );
  for (const content of [noise(99_999), Buffer.alloc(0)]) {
    expect(await runExample('tour', (await serveFile(content, { chunked: true })).url)).toContain(
      `${content.length} bytes, sha256 ${sha256(content)}`,
    );
  }
  expect(await failure(runExample('tour', 'nope'))).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^InvalidUrlError/),
  });
});

test.each([
  ['utf8', '', '\n'],
  ['utf16le', '\ufeff', '\r\n'],
  ['latin1', '', '\r'],
])('a CSV in %s is split into files that each have the header', async (encoding, mark, end) => {
  const header = `${mark}id,café${end}`;
  const rows = numbered(200_001, (index) => `${index},é${end}`);
  const target = folder();
  expect(
    await runExample(
      'split-csv',
      (await serveFile(Buffer.from(header + rows.join(''), encoding))).url,
      target,
    ),
  ).toBe('3 files\n');
  for (const index of [0, 1, 2]) {
    const expected = header + rows.slice(index * 100_000, (index + 1) * 100_000).join('');
    expect(sha256(readFileSync(join(target, `rows-${index + 1}.csv`)))).toBe(
      sha256(Buffer.from(expected, encoding)),
    );
  }
});

test('a CSV in UTF-16 with no mark is not split blindly', async () => {
  const { url } = await serveFile(Buffer.from('id,name\n1,a\n', 'utf16le'));
  await expect(runExample('split-csv', url, folder())).rejects.toThrow(/utf-16le/);
});

test('a log is handled in batches, after its header', async () => {
  const path = fileOf(
    ['ERROR header', ...numbered(2001, (index) => `${index % 10 ? 'INFO' : 'ERROR'} ${index}`)].join('\r'),
  );
  expect(await runExample('log-batches', path)).toBe(
    '2000 lines, 200 errors, last: INFO 1999\n1 lines, 1 errors, last: ERROR 2000\n',
  );
});

test('two files are merged in step', async () => {
  const [left, right] = [numbered(2500, (index) => `a${index}`), numbered(1200, (index) => `b${index}`)];
  const merged = await runExample('merge-lines', fileOf(left.join('\n')), fileOf(right.join('\r\n')));
  expect(merged).toBe(left.map((line, index) => `${line}\t${right[index] ?? ''}\n`).join(''));
});

test('a child’s output is forwarded by size, and by time while it still runs', async () => {
  const sizes = [];
  const flag = join(folder(), 'third has come');
  const server = await serve(async (request, response) => {
    if (sizes.push((await text(request)).length) === 3) writeFileSync(flag, '');
    response.end();
  });
  const program = `process.stdout.write('x'.repeat(450_000));
    const timer = setInterval(() => fs.existsSync('${flag}') && (console.log('end'), clearInterval(timer)), 10)`;
  await runExample('forward-output', server.url, process.execPath, '-e', program);
  expect(sizes).toEqual([200_000, 200_000, 50_000, 4]);
});

test('a remote file is sniffed, hashed and handed to a program, with one fetch and one file', async () => {
  const content = gzipSync(noise(3 * MiB));
  const server = await serveFile(content);
  const output = await runExample(
    'sniff-hash-run',
    `${server.url}/a.jpg`,
    'sh',
    '-c',
    'sha256sum "$0"; ls "$TMPDIR" | wc -l',
  );
  expect(output).toMatch(
    new RegExp(`^application/gzip ${sha256(content)}\n${sha256(content)} .*\\.gz\n *1\n`),
  );
  expect(server.requests).toHaveLength(1);
});

test('an incoming upload is accepted under maxSize, and answered with 413 past it', async () => {
  const target = folder();
  const child = spawn(process.execPath, ['examples/accept-upload.mjs', target], { cwd: root });
  onTestFinished(() => void child.kill());
  const url = String((await once(child.stdout, 'data'))[0]);
  for (const body of [noise(1_000_001), [noise(1_000_001)], noise(20 * MiB)]) {
    await expect(open(url, { method: 'PUT', body })).rejects.toMatchObject({ status: 413 });
  }
  const name = await using(await open(url, { method: 'PUT', body: [noise(1_000_000)] })).gets();
  expect([readdirSync(target), sha256(readFileSync(join(target, name)))]).toEqual([
    [name],
    sha256(noise(1_000_000)),
  ]);
});

test('a JSON array is parsed entry by entry', async () => {
  const { url } = await serveFile(JSON.stringify(numbered(20_000, (index) => ({ name: `日本${index}` }))));
  expect(await runExample('json-array', url)).toBe(
    numbered(20_000, (index) => `${index}: 日本${index}\n`).join(''),
  );
});
