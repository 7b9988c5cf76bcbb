// Compiles the programs of test/types/ against the packed package, as a user's project would.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);
const TOOLS = 'test/tools/node_modules';

/** Each compiler, with types of Node that support it. */
const SETUPS = [
  { name: '5.4', compiler: `${TOOLS}/typescript-5.4`, nodeTypes: 'node_modules/@types/node' },
  { name: '5.9', compiler: `${TOOLS}/typescript`, nodeTypes: 'node_modules/@types/node' },
  { name: '6', compiler: 'node_modules/typescript', nodeTypes: `${TOOLS}/@types/node` },
];
const LIBS = { 'with the DOM lib': ['es2022', 'dom'], 'without the DOM lib': ['es2022'] };

/** A project with the package unpacked in it. */
async function makeProject(path, tarball, nodeTypes) {
  const installed = join(path, 'node_modules/chunked-io');
  mkdirSync(installed, { recursive: true });
  await run('tar', ['-xzf', tarball, '-C', installed, '--strip-components=1']);
  mkdirSync(join(path, 'node_modules/@types'));
  symlinkSync(resolve(nodeTypes), join(path, 'node_modules/@types/node'));
  cpSync('test/types', path, { recursive: true });
}

/** Gives the compiler's complaints. No `types` are named, which on TypeScript 6 means none. */
async function compile(project, compiler, lib) {
  const config = join(project, `tsconfig.${lib.join('.')}.json`);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: 'es2022',
    module: 'nodenext',
    lib,
  };
  writeFileSync(config, JSON.stringify({ compilerOptions }));
  return run(process.execPath, [resolve(compiler, 'bin/tsc'), '-p', config], { cwd: project }).then(
    () => '',
    (error) => error.stdout || error.message,
  );
}

/** Gives a message for each setup that fails. It packs the build that is there. */
export async function compileUserPrograms() {
  await run('scripts/install-tools');
  const folder = mkdtempSync(join(tmpdir(), 'user-programs-'));
  try {
    // Packing would run `prepare`, and build again, so it is given a copy that has no scripts.
    const copy = join(folder, 'package');
    cpSync('dist', join(copy, 'dist'), { recursive: true });
    cpSync('package.json', join(copy, 'package.json'));
    await run('npm', ['pkg', 'delete', 'scripts'], { cwd: copy });
    await run('npm', ['pack', '--pack-destination', folder], { cwd: copy });
    const tarball = join(
      folder,
      readdirSync(folder).find((name) => name.endsWith('.tgz')),
    );
    const failures = [];
    for (const { name, compiler, nodeTypes } of SETUPS) {
      const project = join(folder, name);
      await makeProject(project, tarball, nodeTypes);
      const checks = Object.entries(LIBS).map(async ([label, lib]) => {
        const complaints = await compile(project, compiler, lib);
        if (complaints) failures.push(`TypeScript ${name}, ${label}:\n${complaints}`);
      });
      await Promise.all(checks);
    }
    return failures;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
