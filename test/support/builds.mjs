// Builds the library from the working tree, or from a commit in the git history.
import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import * as esbuild from 'esbuild';

const root = fileURLToPath(new URL('../..', import.meta.url));

export const COMMITS = { '0.2.0': '983a94c', '0.3.0': '4f57c00' };

export const isInHistory = (commit) =>
  spawnSync('git', ['cat-file', '-e', commit], { cwd: root }).status === 0;

function checkOut(commit, place) {
  execFileSync('git', ['archive', '-o', join(place, 'source.tar'), commit, 'src', 'package.json'], {
    cwd: root,
  });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd: place });
  return place;
}

/**
 * Resolves with the `url` of the built entry, and a function to `remove` it. With no `commit`, it builds the
 * working tree. `standIns` maps modules that the library imports to the URLs of others to use instead.
 */
export async function buildLibrary({ commit, standIns = {} } = {}) {
  // From here, the build's imports find this project's packages.
  const cache = join(root, 'node_modules/.cache');
  mkdirSync(cache, { recursive: true });
  const place = mkdtempSync(join(cache, 'build-'));
  const remove = () => rmSync(place, { recursive: true, force: true });
  const outfile = join(place, 'index.mjs');
  function resolveImport({ path }) {
    if (path.endsWith('lazy-require.cjs')) return { path: './lazy-require.cjs', external: true };
    return standIns[path] && { path: String(standIns[path]), external: true };
  }
  try {
    const source = join(commit ? checkOut(commit, place) : root, 'src');
    copyFileSync(join(source, 'http/lazy-require.cjs'), join(place, 'lazy-require.cjs'));
    await esbuild.build({
      entryPoints: [join(source, 'index.ts')],
      outfile,
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20',
      packages: 'external',
      plugins: [{ name: 'imports', setup: (build) => build.onResolve({ filter: /./ }, resolveImport) }],
    });
  } catch (error) {
    remove();
    throw error;
  }
  return { url: pathToFileURL(outfile).href, remove };
}
