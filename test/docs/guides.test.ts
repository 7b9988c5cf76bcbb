// Runs each example of the manual that states its result, in `// =>` comments, and compares what it prints.
import { mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { folder } from '../support/data.js';
import { root, run } from '../support/processes.js';
import { serveSite, writeLocalFiles } from './site.js';

const SITE = 'https://files.example';
const NEXT = '--- next example ---\n';

const examplesOf = (page) =>
  [...readFileSync(join(root, page), 'utf8').matchAll(/^```ts\n([^]*?)^```/gm)]
    .map(([, code]) => code)
    .filter((code) => code.includes('// => '));

const statedResult = (code) => [...code.matchAll(/\/\/ => (.*\n)/g)].map(([, line]) => line).join('');

const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)].filter(
  (page) => page.endsWith('.md') && examplesOf(page).length > 0,
);

/** Points an example at the test's own server, and makes sure that it names no other. */
function programOf(code, origin) {
  const local = code
    .replaceAll('http://127.0.0.1:8080', origin)
    .replaceAll(SITE, origin)
    .replaceAll('10.1.0.0/16', '127.0.0.1');
  expect(local.match(/https?:\/\/[^/]+/g)?.filter((named) => named !== origin) ?? []).toEqual([]);
  return transformSync(local, { loader: 'ts', format: 'esm', target: 'node20' }).code;
}

function makeProject() {
  const project = folder();
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(root, join(project, 'node_modules/chunked-io'));
  for (const name of ['@aws-sdk', 'pino'])
    symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name));
  writeLocalFiles(project);
  return project;
}

test('every guide has examples that state their result', () => {
  const guides = ['reading', 'text', 'downloading', 'ranges', 'uploads', 'service', 'untrusted-urls'];
  expect(pages).toEqual(expect.arrayContaining(['README.md', ...guides.map((name) => `docs/${name}.md`)]));
});

test.each(pages)('the examples of %s print what it says', async (page) => {
  const { url } = await serveSite();
  const cwd = makeProject();
  const examples = examplesOf(page);
  // One process runs a whole page, since starting it takes longer than an example does. An example that
  // exits the process has a second one take up the rest.
  examples.forEach((code, index) => writeFileSync(join(cwd, `${index}.mjs`), programOf(code, url)));
  const env = {
    TMPDIR: process.env.TMPDIR,
    AWS_ENDPOINT_URL: url,
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_EC2_METADATA_DISABLED: 'true',
    HOME: cwd,
  };
  const printed = [];
  for (let from = 0, to = 1; to <= examples.length; to++) {
    if (to < examples.length && !examples[to - 1].includes('process.exit(')) continue;
    writeFileSync(
      join(cwd, 'main.mjs'),
      `for (let i = ${from}; i < ${to}; i++) {
        process.stdout.write(${JSON.stringify(NEXT)});
        await import('./' + i + '.mjs');
      }`,
    );
    const { stdout } = await run(process.execPath, ['main.mjs'], { cwd, env });
    printed.push(...stdout.replaceAll(url, SITE).split(NEXT).slice(1));
    from = to;
  }
  expect(printed).toEqual(examples.map(statedResult));
});
