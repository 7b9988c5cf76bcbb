// Downloads on hosts that share a folder, hide their kernel's state, or restrict the process.
import { chmodSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { download, open } from 'chunked-io';
import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually, fileOf, folder, useRealClock, using } from '../../support/data.js';
import { listening } from '../../support/events.js';
import { root, run, startProgram } from '../../support/processes.js';
import { serve, serveFile } from '../../support/servers.js';

describe.skipIf(process.platform !== 'linux')(
  'another machine with this host name and these namespace numbers',
  () => {
    /** Its download is live, and its process id is one that no process has here. */
    async function downloadElsewhere(options) {
      const { url, requests } = await serve((_, response) =>
        response.writeHead(200, { etag: '"1"' }).write('a'),
      );
      startProgram(`
      import fs from 'node:fs';
      import { syncBuiltinESMExports } from 'node:module';
      const { readFileSync } = fs;
      fs.readFileSync = (path, ...rest) => (String(path).endsWith('boot_id') ? 'another' : readFileSync(path, ...rest));
      syncBuiltinESMExports();
      Object.defineProperty(process, 'pid', { value: 2 ** 22 + 1 });
      await lib.download('${url}', ${JSON.stringify(options)});`);
      await eventually(() => expect(requests).toHaveLength(1));
    }

    test('keeps its staging file', async () => {
      const directory = folder();
      await downloadElsewhere({ directory });
      const theirs = readdirSync(directory);
      const slow = await serve((_, response) => setTimeout(() => response.end(), 1300));
      await (await download(slow.url, { directory })).delete();
      expect(readdirSync(directory)).toEqual(theirs);
      await run('find', [directory, '-type', 'f', '-delete']);
    });

    test('keeps its lock', async () => {
      useRealClock();
      const place = { destination: join(folder(), 'file'), resume: true };
      await downloadElsewhere(place);
      const { options, decisions } = listening();
      await download((await serveFile('b')).url, { ...place, ...options });
      expect(decisions()).toContain('fallback state-locked');
    });
  },
);

test.each([false, true])(
  'under the permission model a replaced file keeps its mode, with resume: %s',
  async (resume) => {
    const [{ url }, destination] = [await serveFile('new'), fileOf('old')];
    chmodSync(destination, 0o666);
    const has = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
    const flags = [
      has('--permission') ? '--permission' : '--experimental-permission',
      ...['--allow-net'].filter(has),
    ];
    const access = [`--allow-fs-read=*`, `--allow-fs-write=${dirname(destination)}/`];
    const program = `process.umask(0o22); require('${root}dist/index.cjs').download('${url}', ${JSON.stringify({ destination, resume })})`;
    await run(process.execPath, [...flags, ...access, '-e', program]);
    expect([statSync(destination).size, statSync(destination).mode & 0o777]).toEqual([3, 0o666]);
  },
);

describe.each([
  ['linux', ['C_run.exe', 'a.txt:s', 'log 12:30:00.txt']],
  ['win32', ['C_run.exe', 'a.txt_s', 'log 12_30_00.txt']],
])('a server’s file name on %s', (platform, expected) => {
  test.each(['in the header', 'in the URL'])(
    'has no colon that could leave the folder, %s',
    async (where) => {
      const { url } = await serve((request, response) => {
        const name = decodeURIComponent(request.url.slice(1));
        response
          .writeHead(
            200,
            where === 'in the header' ? { 'content-disposition': `attachment; filename="${name}"` } : {},
          )
          .end();
      });
      const real = Object.getOwnPropertyDescriptor(process, 'platform');
      Object.defineProperty(process, 'platform', { value: platform });
      onTestFinished(() => Object.defineProperty(process, 'platform', real));
      const names = [];
      for (const name of ['C:run.exe', 'a.txt:s', 'log 12:30:00.txt'])
        names.push(using(await open(`${url}/${encodeURIComponent(name)}`)).data.filename);
      expect(names).toEqual(expected);
    },
  );
});
