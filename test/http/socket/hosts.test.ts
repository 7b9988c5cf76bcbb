// Requests in processes that are traced, limited, or have another undici or another kernel.
import {
  copyFileSync,
  cpSync,
  mkdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { ChunkedIO, createClient } from 'chunked-io';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, fileOf, folder, using } from '../../support/data.js';
import { root, run, runProgram } from '../../support/processes.js';
import { serve, serveFile } from '../../support/servers.js';

test('connections are used again where setImmediate is wrapped, as tracers do', async () => {
  const real = globalThis.setImmediate;
  vi.stubGlobal('setImmediate', (...args) => real(...args));
  onTestFinished(() => vi.unstubAllGlobals());
  const [server, client] = [await serveFile('a'), using(createClient())];
  for (let count = 0; count < 10; count++) using(await client.download(server.url));
  expect(server.connections()).toBe(1);
});

test('undici’s main entry serves if its Client has moved', async () => {
  const modules = join(folder(), 'node_modules');
  const undici = join(modules, 'undici');
  mkdirSync(modules);
  cpSync(join(root, 'node_modules/undici'), undici, {
    recursive: true,
    dereference: true,
    filter: (path) => !/\.(md|ts)$/.test(path),
  });
  symlinkSync(join(root, 'node_modules/content-disposition'), join(modules, 'content-disposition'));
  for (const name of ['index.cjs', 'lazy-require.cjs'])
    copyFileSync(join(root, 'dist', name), join(modules, '..', name));
  const manifest = JSON.parse(readFileSync(join(undici, 'package.json'), 'utf8'));
  writeFileSync(join(undici, 'package.json'), JSON.stringify({ ...manifest, exports: './index.js' }));
  const program = `require('./index.cjs').open('${(await serveFile('abc')).url}').then((io) => io.gets()).then(console.log)`;
  expect((await run(process.execPath, ['-e', program], { cwd: join(modules, '..') })).stdout).toBe('abc\n');
});

// Later versions of Node do without the trap handler by themselves.
test.skipIf(process.platform !== 'linux' || !process.version.startsWith('v20'))(
  'under ulimit -v, the error names the flag that helps',
  async () => {
    const { url } = await serveFile('abc');
    const program = `require('chunked-io').open('${url}').then((io) => io.gets()).then(console.log, (error) => console.log(error.message))`;
    const outputOf = async (...flags) =>
      (
        await run('bash', [
          '-c',
          'ulimit -v 4000000; exec "$@"',
          '-',
          process.execPath,
          ...flags,
          '-e',
          program,
        ])
      ).stdout;
    expect(await outputOf()).toContain('--disable-wasm-trap-handler');
    expect(await outputOf('--disable-wasm-trap-handler')).toBe('abc\n');
  },
);

test.skipIf(process.platform !== 'linux')(
  'an upload that moves is not timed out where the kernel’s table always shows an empty queue',
  async () => {
    // It takes bytes in gulps, with pauses that grow past the timeout.
    const { url } = await serve(async (request, response) => {
      const pauses = [700, 1500];
      let sincePause = 0;
      for await (const { length } of request) {
        if ((sincePause += length) < 8e6) continue;
        await new Promise((resolve) => setTimeout(resolve, pauses.shift() ?? 0));
        sincePause = 0;
      }
      response.end();
    });
    const { stdout } = await runProgram(`
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    const { readFile } = fs.promises;
    fs.promises.readFile = async (path, ...rest) =>
      String(path).includes('/net/tcp') ? (await readFile(path, ...rest)).replace(/ 01 \\w+:/g, ' 01 00000000:') : readFile(path, ...rest);
    syncBuiltinESMExports();
    console.log((await lib.uploadParts(Buffer.alloc(48e6), '${url}', { readTimeout: 1200, retries: 0 })).length);`);
    expect(stdout).toBe('1\n');
  },
);

test('a file whose inode alone has changed names the FileHandle', async () => {
  const [path, twin] = [fileOf('abc'), fileOf('abc')];
  for (const one of [path, twin]) utimesSync(one, 1e9, 1e9);
  const io = using(await ChunkedIO.fromFile(path));
  renameSync(twin, path);
  expect((await failure(io.read())).message).toMatch(/inode.*FileHandle/);
});
