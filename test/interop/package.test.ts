import { cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder } from '../support/data.js';
import { deadLinks, pagesAmong, shippedFiles } from '../support/links.js';
import { root, run } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

const JOB = `
  const io = await lib.open(process.argv[2]);
  const magic = await io.read(2);
  await io.rewind();
  const lines = [];
  for await (const line of io.lines()) lines.push(line);
  await io.close();
  const file = await lib.download(process.argv[2]);
  await file.delete();
  const range = await lib.part(process.argv[2], 3, 5);
  console.log(String(magic), lines.join(), file.size, await range.gets());`;

const PROGRAMS = {
  'job.mjs': [`import * as lib from 'chunked-io';${JOB}`, 'id id,two 7 two\n'],
  'job.cjs': [`const lib = require('chunked-io'); (async () => {${JOB}})();`, 'id id,two 7 two\n'],
  'both.mjs': [
    `import * as esm from 'chunked-io';
     const cjs = (await import('node:module')).createRequire(import.meta.url)('chunked-io');
     const error = new cjs.NotFoundError('', {});
     const range = await esm.part(new cjs.ChunkedIO('abc'), 1);
     console.log(esm.open === cjs.open, error instanceof esm.ClientError, error instanceof esm.ServerError, await range.gets());`,
    'false true false bc\n',
  ],
};

async function trackedFiles() {
  const { stdout } = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  return stdout.split('\0').filter(Boolean);
}

/** A repository of the working tree as it is now, with nothing built or installed. */
async function freshRepository() {
  const cwd = folder();
  for (const name of await trackedFiles()) cpSync(join(root, name), join(cwd, name));
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@localhost'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Snapshot']])
    await run('git', args, { cwd });
  return `git+file://${cwd}`;
}

async function tarball() {
  const target = folder();
  await run('npm', ['pack', '--pack-destination', target]);
  return join(target, readdirSync(target)[0]);
}

test.each([
  ['npm pack', tarball],
  ['a git URL', freshRepository],
])('installed from %s, it works from ESM and from CJS, and holds its manual', async (_, make) => {
  const cwd = join(folder(), 'app');
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{}');
  await run('npm', ['install', '--no-audit', '--no-fund', await make()], { cwd });
  const { url } = await serveFile('id\ntwo\n');
  for (const [name, [source, output]] of Object.entries(PROGRAMS)) {
    writeFileSync(join(cwd, name), source);
    expect(await run(process.execPath, [name, url], { cwd })).toEqual({ stdout: output, stderr: '' });
  }

  const installed = join(cwd, 'node_modules/chunked-io');
  const files = readdirSync(installed, { recursive: true });
  expect(pagesAmong(files)).toEqual(pagesAmong(shippedFiles()));
  expect(files.filter((name) => name.startsWith('docs/api'))).toEqual([]);
  expect(deadLinks(installed, files)).toEqual([]);
  const example = join(installed, 'examples/line-shares.mjs');
  expect((await run(process.execPath, [example, url, 1], { cwd })).stdout).toBe(
    '7 bytes, 2 lines, 0 errors\n',
  );
});
