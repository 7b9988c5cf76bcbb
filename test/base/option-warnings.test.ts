// Warnings about misspelt options.
import { expect, test } from 'vitest';
import { runProgram } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

test('an option whose name shows what was meant gets one warning, and any other none', async () => {
  const { url } = await serveFile('longer than five');
  const { stderr } = await runProgram(`
    const options = { max_size: 5, maxsize: 5, dest: 'x', timeout: 1, tls: { minVersion: 'TLSv1.3' }, mine: 1, retry: undefined };
    for (const _ of [1, 2]) await (await lib.download('${url}', options)).delete();
    new lib.ChunkedIO('a', { Rewindable: false });`);
  expect(stderr.match(/(?<=ignores the option )[\w.]+: write \w+/g).sort()).toEqual([
    'Rewindable: write rewindable',
    'dest: write destination',
    'max_size: write maxSize',
    'maxsize: write maxSize',
    'timeout: write connectTimeout',
    'tls.minVersion: write dispatcher',
  ]);
});
