// Finds the Node that contestants run on, by installing it from the `node` npm package.
import { join } from 'node:path';
import { run } from './measure.mjs';

/** The published figures are from this one. */
export const NEWEST_NODE = '26';

/** Returns a function that gives the path and exact version of a Node, named by its version or by its path. */
export function nodeInstaller(folder) {
  const installed = new Map();
  async function install(version) {
    const prefix = join(folder, version);
    await run('npm', ['install', '--prefix', prefix, '--silent', `node@${version}`]);
    return join(prefix, 'node_modules/node/bin/node');
  }
  return async (wanted) => {
    if (!installed.has(wanted))
      installed.set(wanted, /^[\d.]+$/.test(wanted) ? await install(wanted) : wanted);
    const path = installed.get(wanted);
    return { path, version: (await run(path, ['-p', 'process.versions.node'])).stdout.trim() };
  };
}
