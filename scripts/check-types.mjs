// Compares the built types with their snapshot, looks for import cycles, and type-checks the docs' samples and @examples.
// It also compiles a user's programs on several versions of TypeScript.
// With --update, it rewrites the snapshot. Run it after a build.
import { mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { compileUserPrograms } from './compile-user-programs.mjs';
import { tooltipExamples } from './tooltip-examples.mjs';

const SNAPSHOT = 'test/public-types.d.ts';
const SAMPLES = 'node_modules/.cache/samples';

/** Names that samples use without making them. */
const GIVEN = `
  declare const url: string, path: string;
  declare const io: import('chunked-io').ChunkedIO;
  declare const sign: import('chunked-io').TargetFunction;
  declare function handle(value: unknown): Promise<void>;`;

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

/** Each declaration without its comments, under its kind and name. Overloads of a function stay together. */
function declarationsOf(path) {
  const file = ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest);
  const printer = ts.createPrinter({ removeComments: true });
  const found = new Map();
  for (const node of file.statements) {
    const text = `${printer.printNode(ts.EmitHint.Unspecified, node, file)}\n`;
    const key = `${node.kind} ${(node.declarationList?.declarations[0] ?? node).name?.text ?? node.moduleSpecifier?.text}`;
    found.set(key, (found.get(key) ?? '') + text);
  }
  return found;
}

/** The snapshot keeps its order, which in the build follows the source's layout. */
function checkSnapshot() {
  const built = declarationsOf('dist/index.d.ts');
  const keys = new Set([...declarationsOf(SNAPSHOT).keys(), ...built.keys()]);
  const types = [...keys].map((key) => built.get(key) ?? '').join('');
  if (process.argv.includes('--update')) writeFileSync(SNAPSHOT, types);
  if (types === readFileSync(SNAPSHOT, 'utf8')) return console.log(`The public types match ${SNAPSHOT}`);
  fail(
    `The public types differ from ${SNAPSHOT}. If no program can break, run: npm run check:types -- --update`,
  );
}

/** Imports of types count too. */
function checkCycles() {
  const cleared = new Set();
  function visit(file, trail) {
    if (trail.includes(file))
      return fail(`Import cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' → ')}`);
    if (cleared.has(file)) return;
    for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
      if (/^\..*\.js$/.test(fileName))
        visit(join(dirname(file), fileName.replace(/js$/, 'ts')), [...trail, file]);
    }
    cleared.add(file);
  }
  for (const entry of ['src/index.ts', 'src/testing.ts']) visit(entry, []);
  console.log(`The imports of ${cleared.size} source files were followed`);
}

function checkSamples() {
  rmSync(SAMPLES, { recursive: true, force: true });
  mkdirSync(SAMPLES, { recursive: true });
  const pages = [
    'README.md',
    ...['docs', 'docs/reference'].flatMap((folder) => readdirSync(folder).map((name) => `${folder}/${name}`)),
  ].filter((page) => page.endsWith('.md'));
  const samples = pages.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], index) => [
      `${page.replaceAll('/', '-')}-${index + 1}.mts`,
      `${code}\nexport {};`,
    ]),
  );
  const { examples, missing } = tooltipExamples(['dist/index.d.ts', 'dist/testing.d.ts']);
  for (const name of missing) fail(`${name} needs an @example that uses it, in a \`\`\`ts block`);
  const files = [['given.d.ts', GIVEN], ...samples, ...examples].map(([name, code]) => {
    writeFileSync(`${SAMPLES}/${name}`, code);
    return `${SAMPLES}/${name}`;
  });
  const { options } = ts.convertCompilerOptionsFromJson(
    {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      target: 'es2022',
      module: 'nodenext',
      lib: ['es2023', 'esnext.disposable'],
      types: ['node'],
      paths: {
        'chunked-io': [`${process.cwd()}/dist/index.d.ts`],
        'chunked-io/testing': [`${process.cwd()}/dist/testing.d.ts`],
      },
    },
    '.',
  );
  const problems = ts.getPreEmitDiagnostics(ts.createProgram(files, options));
  if (problems.length > 0 || samples.length === 0)
    fail(ts.formatDiagnostics(problems, ts.createCompilerHost(options)) || 'No sample was found');
  else console.log(`${samples.length} samples and ${examples.length} @examples type-check`);
}

async function checkUserPrograms() {
  const failures = await compileUserPrograms();
  failures.forEach(fail);
  if (failures.length === 0) console.log("A user's programs compile on each version of TypeScript");
}

checkSnapshot();
checkCycles();
checkSamples();
await checkUserPrograms();
