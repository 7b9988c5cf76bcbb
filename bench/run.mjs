// npm run bench [-- [--node VERSION|PATH] [--rounds N] SUITE...]: prints the tables of docs/performance.md.
import { rm } from 'node:fs/promises';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startNginx } from '../scripts/servers.mjs';
import { commandsOn, race } from './measure.mjs';
import { NEWEST_NODE, findNode } from './nodes.mjs';
import * as downloads from './suites/downloads.mjs';
import * as far from './suites/far.mjs';
import * as load from './suites/load.mjs';
import * as memory from './suites/memory.mjs';
import * as parsers from './suites/parsers.mjs';
import * as reading from './suites/reading.mjs';
import * as upload from './suites/upload.mjs';

const SUITES = { ...far, ...parsers, ...reading, ...downloads, ...upload, ...load, ...memory };

const { values: flags, positionals } = parseArgs({
  options: { node: { type: 'string', default: NEWEST_NODE }, rounds: { type: 'string' } },
  allowPositionals: true,
});
const names = positionals.length > 0 ? positionals : Object.keys(SUITES);
if (!names.every((name) => Object.hasOwn(SUITES, name)))
  throw new Error(`The suites are: ${Object.keys(SUITES).join(', ')}`);
if (!/^[1-9]\d*$/.test(flags.rounds ?? '1')) throw new Error('--rounds takes a whole number from 1');

const secondsSince = (start) => `${Math.round((performance.now() - start) / 1000)} s`;

const nginx = await startNginx();
try {
  const node = await findNode(flags.node);
  const output = join(nginx.folder, 'output');
  /** What a suite works with. It saves its input at `path`, which nginx serves at `url`. */
  const bench = {
    nginx,
    path: join(nginx.root, 'data'),
    url: `${nginx.url}/data`,
    ca: join(nginx.folder, 'ca.pem'),
    output,
    commands: commandsOn(node.path),
    race: (commands, options) =>
      race(commands, { output, ...options, ...(flags.rounds && { rounds: Number(flags.rounds) }) }),
  };
  const memoryGiB = Math.round(totalmem() / 2 ** 30);
  console.log(`Node ${node.version}, ${cpus().length} × ${cpus()[0].model}, ${memoryGiB} GiB`);
  for (const name of names) {
    const start = performance.now();
    console.log(`\n## ${name}`);
    try {
      await SUITES[name](bench);
    } catch (error) {
      // The other suites' figures are still worth having.
      console.error(error);
      process.exitCode = 1;
    }
    for (const file of [bench.path, `${bench.path}.gz`, output])
      await rm(file, { force: true, recursive: true });
    console.log(`\n${name} took ${secondsSince(start)}.`);
  }
  console.log(`\nIn all: ${secondsSince(0)}.`);
} finally {
  await nginx.stop();
}
