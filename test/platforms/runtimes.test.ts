// The packed package under other runtimes and bundlers.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { KiB, MiB, expectBytes, failure, folder, noise, sha256 } from '../support/data.js';
import { root } from '../support/processes.js';
import { sendFile, serve, serveFile, serveTls } from '../support/servers.js';
import { NODE_26, WINDOWS_NODE, tool, useApp } from './app.js';

const app = useApp();
const bytes = noise(6 * MiB);
const BANNER = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

/** Runs both phases of the smoke program. `start` gets its arguments, and resolves with what it printed. */
async function smoke(start, { savesState = true } = {}) {
  const parts = [];
  const secureRanges = [];
  const secure = await serveTls((request, response) =>
    sendFile(
      request,
      response,
      bytes,
      secureRanges.push(request.headers.range) === 1 ? { stallAfter: 2 * MiB } : {},
    ),
  );
  const server = await serve(async (request, response) => {
    const { method, url } = request;
    if (method === 'PUT') return response.end(void (parts[url.slice(1) - 1] = await buffer(request)));
    if (url.startsWith('/secure')) return response.writeHead(302, { location: secure.url + url }).end();
    const first = server.requests.filter((other) => other.url === url).length === 1;
    sendFile(
      request,
      response,
      bytes,
      first ? { [url === '/cut-once' ? 'breakAfter' : 'stallAfter']: MiB } : {},
    );
  });
  const place = join(folder(), 'files');
  mkdirSync(place);
  writeFileSync(join(place, '../ca.pem'), secure.tls.ca);
  await failure(start([server.url, place, 'killed']));
  expect((await start([server.url, place, 'rest'])).trim()).toBe(
    `${sha256(bytes)} file,nul_ (1).bin,nul_.bin`,
  );
  expect(server.ranges()[1]).toBe(savesState ? `bytes=${MiB - 4 * KiB}-${bytes.length - 1}` : undefined);
  expect(secureRanges.length).toBeGreaterThan(3);
  expectBytes(Buffer.concat(parts), bytes);
}

const under = (command, before, variables) => async (args) =>
  (await app.run(command, [...before, ...args], { env: { ...process.env, DO_NOT_TRACK: '1', ...variables } }))
    .stdout;

test('Node', () => smoke(under(process.execPath, ['smoke.mjs'])));
test('Bun', () => smoke(under(tool('@oven/bun-linux-x64/bin/bun'), ['--no-install', 'smoke.mjs'])));
test('Deno', () =>
  smoke(
    under(tool('@deno/linux-x64-glibc/deno'), ['run', '-A', 'smoke.mjs'], {
      DENO_NO_UPDATE_CHECK: '1',
      DENO_DIR: folder(),
    }),
  ));

describe('Node’s permission model', () => {
  const flags = () => [
    '--permission',
    '--no-warnings',
    `--allow-fs-read=${app.path}`,
    ...['read', 'write'].map((access) => `--allow-fs-${access}=${process.env.TMPDIR}`),
  ];

  test('does the jobs, though it can save no resume state', () =>
    smoke(under(NODE_26, [...flags(), '--allow-net', 'smoke.mjs']), { savesState: false }));

  test.each(['127.0.0.1', 'localhost'])(
    'is not asked twice for a network that it denies, at %s',
    async (host) => {
      const url = `http://${host}:${(await serveFile('')).port}`;
      const program = app.write(
        'denied.cjs',
        `require('chunked-io').open('${url}', { onRetry: () => console.log('retry') }).catch((error) => console.log(error.message))`,
      );
      expect(await under(NODE_26, flags())([program])).toMatch(/^Node's permission model denied/);
    },
  );
});

describe('Windows Node in Wine', () => {
  // The overrides keep Wine from fetching Mono and Gecko.
  const wine = {
    WINEPREFIX: join(app.path, 'wine'),
    WINEDLLOVERRIDES: 'mscoree=;mshtml=',
    WINEDEBUG: '-all',
  };
  const shell = (script, ...args) => under('bash', ['-c', script, '-'], wine)(args);
  beforeAll(() =>
    shell(
      '(wineboot -i && wineserver -w && wine winecfg -v win10 && wineserver -w) </dev/null >/dev/null 2>&1',
    ),
  );
  afterAll(() => shell('wineserver -k; wineserver -w'));

  /** Under Wine, Node can't write to a pipe. */
  const windowsNode = (program) => (args) =>
    shell(
      'wine "$@" </dev/null >wine.log 2>&1; code=$?; cat wine.log; cat wine.log >&2; exit $code',
      WINDOWS_NODE,
      program,
      ...args.map((arg) => arg.replace(/^\//, 'Z:/')),
    );

  test('does the jobs', () => smoke(windowsNode('smoke.mjs')));

  test('waits for a destination that is held open, and keeps the bytes if it stays so', async () => {
    const server = await serveFile(bytes);
    app.write(
      'held.mjs',
      `
      import { closeSync, openSync, writeFileSync } from 'node:fs';
      import { download } from 'chunked-io';
      const [url, destination] = process.argv.slice(2);
      writeFileSync(destination, 'old');
      const holder = openSync(destination);
      console.log(await download(url, { destination, resume: true }).catch((error) => error.code));
      setTimeout(closeSync, 1000, holder);
      console.log((await download(url, { destination, resume: true })).size);`,
    );
    const destination = join(folder(), 'file');
    expect(await windowsNode('held.mjs')([server.url, destination])).toBe(`EPERM\n${bytes.length}\n`);
    expectBytes(readFileSync(destination), bytes);
    expect(server.ranges()).toEqual([undefined, `bytes=${bytes.length - 1 - 4 * KiB}-${bytes.length - 1}`]);
  });
});

test.each(['turbopack', 'webpack'])('a standalone build of Next.js by %s does the jobs', async (bundler) => {
  // Turbopack follows no link out of its root, so the project lies beside the tools.
  const project = mkdtempSync(join(root, 'test/tools/.next-project-'));
  onTestFinished(() => rmSync(project, { recursive: true }));
  cpSync(join(root, 'test/platforms/next'), project, { recursive: true });
  for (const name of ['chunked-io', 'undici', 'content-disposition'].map((name) => `node_modules/${name}`))
    cpSync(join(app.path, name), join(project, name), { recursive: true });
  cpSync(join(app.path, 'smoke.mjs'), join(project, 'smoke.mjs'));
  const variables = {
    NODE_ENV: 'production',
    HOSTNAME: '127.0.0.1',
    NEXT_TELEMETRY_DISABLED: '1',
    // Otherwise it may ask the registry about its compilers for other platforms.
    NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
    XDG_CONFIG_HOME: folder(),
  };
  await under(NODE_26, [tool('next/dist/bin/next')], variables)(['build', project, `--${bundler}`]);

  // It runs where no other node_modules can be found.
  const deployed = folder();
  cpSync(join(project, '.next/standalone'), deployed, { recursive: true, verbatimSymlinks: true });
  const server = join(deployed, basename(project), 'server.js');
  const start = under(NODE_26, ['--require', join(project, 'call-route.cjs'), server], variables);
  // The server's own greeting comes first.
  await smoke(async (args) => /^[\da-f]{64} .*/m.exec(await start(args))[0]);
});

test('workerd runs ChunkedIO', async () => {
  const project = join(app.path, 'workerd');
  cpSync(join(root, 'test/platforms/workerd'), project, { recursive: true });
  await build({
    entryPoints: [join(project, 'worker.mjs')],
    outfile: join(project, 'bundle.mjs'),
    bundle: true,
    format: 'esm',
    platform: 'node',
  });
  const workerd = under(tool('@cloudflare/workerd-linux-64/bin/workerd'), ['test']);
  expect(await workerd([join(project, 'config.capnp')])).toContain('400000 lines');
});

describe('a bundle', () => {
  /** It is written where no node_modules can be found. */
  async function esbuild(entry, options) {
    const outfile = join(folder(), options.format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
    const { warnings } = await build({
      entryPoints: [entry],
      outfile,
      bundle: true,
      minify: true,
      platform: 'node',
      ...options,
    });
    expect(warnings).toEqual([]);
    return outfile;
  }

  test.each([{ format: 'cjs' }, { format: 'esm', banner: { js: BANNER } }])(
    'by esbuild as $format does the jobs',
    async (options) => {
      await smoke(under(process.execPath, [await esbuild(join(app.path, 'smoke.mjs'), options)]));
    },
  );

  test('by esbuild as esm names the banner that it lacks', async () => {
    const bundle = await esbuild(join(app.path, 'smoke.mjs'), { format: 'esm' });
    const { stderr } = await failure(
      app.run(process.execPath, [bundle, (await serveFile('')).url, folder(), 'rest']),
    );
    expect(stderr).toContain(BANNER);
  });

  test('by webpack does the jobs', async () => {
    const webpack = promisify(createRequire(import.meta.url)(tool('webpack')));
    const path = folder();
    const stats = await webpack({
      mode: 'production',
      target: 'node',
      context: app.path,
      entry: './smoke.mjs',
      output: { path, filename: 'bundle.cjs' },
    });
    expect([...stats.compilation.errors, ...stats.compilation.warnings]).toEqual([]);
    await smoke(under(process.execPath, [join(path, 'bundle.cjs')]));
  });

  test.each([
    ['ChunkedIO', 110_000, false],
    ['open', 500_000, true],
  ])('of only %s is under %i bytes', async (name, limit, hasUndici) => {
    const bundle = await esbuild(app.write('entry.mjs', `export { ${name} } from 'chunked-io';`), {
      format: 'esm',
    });
    expect(statSync(bundle).size).toBeLessThan(limit);
    expect(readFileSync(bundle, 'utf8').includes('llhttp')).toBe(hasUndici);
  });
});
