import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { root, run } from '../support/processes.js';

export const tool = (path) => join(root, 'test/tools/node_modules', path);
const installNode = async (...args) => (await run(join(root, 'scripts/install-node'), args)).stdout.trim();
export const NODE_26 = await installNode('26');
export const WINDOWS_NODE = await installNode('22', '--windows');

/** A user's project, with the packed package installed, for all the tests of a file. */
export function useApp() {
  const path = mkdtempSync(join(tmpdir(), 'app-'));
  beforeAll(async () => {
    await run('npm', ['pack', '--pack-destination', path]);
    const [tarball] = readdirSync(path);
    writeFileSync(join(path, 'package.json'), '{}');
    await run('npm', ['install', '--no-audit', '--no-fund', tarball], { cwd: path });
    cpSync(join(root, 'test/platforms/smoke.mjs'), join(path, 'smoke.mjs'));
    mkdirSync(join(path, 'node_modules/@types'));
    for (const name of ['msw', 'nock', '@types/node'])
      symlinkSync(join(root, 'node_modules', name), join(path, 'node_modules', name));
  });
  afterAll(() => rmSync(path, { recursive: true }));
  return {
    path,
    write: (name, text) => (writeFileSync(join(path, name), text), join(path, name)),
    run: (command, args, options) => run(command, args, { cwd: path, ...options }),
  };
}
