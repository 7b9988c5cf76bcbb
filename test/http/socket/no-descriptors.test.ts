// Running out of file descriptors does no lasting harm.
import { expect, test } from 'vitest';
import { run } from '../../support/processes.js';
import { serveFile } from '../../support/servers.js';

test.each([0, 1])('with %i descriptors free at the first request, later ones work', async (free) => {
  const { url } = await serveFile('ok');
  const program = `import * as lib from 'chunked-io';
    import { openSync, closeSync } from 'node:fs';
    const held = [];
    try { for (;;) held.push(openSync('/dev/null')); } catch {}
    held.splice(0, ${free}).forEach(closeSync);
    const first = await lib.open('${url}', { retries: 0 }).then(() => 'opened', (error) => error.message);
    held.forEach(closeSync);
    console.log(first, '|', await (await lib.open('${url}')).gets());`;
  const { stdout } = await run('bash', [
    '-c',
    'ulimit -n 256; exec "$@"',
    '-',
    process.execPath,
    '--input-type=module',
    '-e',
    program,
  ]);
  expect(stdout).toMatch(free ? /\| ok\n$/ : /(EMFILE|too many open files)[^]*\| ok\n$/);
});
