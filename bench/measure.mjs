// Runs contestants as processes of their own, and records their time, memory and results.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, readFile, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const run = promisify(execFile);

/** The rounds that count, unless a suite or --rounds says otherwise. */
const ROUNDS = 5;
/** A contestant that hangs fails its suite after this long. */
const MAX_SECONDS = 90;

/** Extra certificates add some 80 ms to each start of Node. The AWS SDK must ask no metadata service. */
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, AWS_EC2_METADATA_DISABLED: 'true' };

const CONTESTANT = fileURLToPath(new URL('contestant.mjs', import.meta.url));

/** Returns a function that gives the commands for some of contestants/GROUP.mjs on this Node, by name. */
export const commandsOn = (node) => (group, names, job) =>
  Object.fromEntries(names.map((name) => [name, [node, CONTESTANT, group, name, JSON.stringify(job)]]));

export async function digestOf(paths, algorithm = 'sha1') {
  const hash = createHash(algorithm);
  for (const path of paths)
    for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) hash.update(chunk);
  return hash.digest('hex');
}

/** One run as a process of its own. Its outcome is what it printed, or else a digest of what it saved. */
async function measure(command, output) {
  await mkdir(output);
  const usage = `${output}.time`;
  const limited = ['timeout', '--foreground', `${MAX_SECONDS}`, ...command];
  const start = performance.now();
  const { stdout } = await run('/usr/bin/time', ['-o', usage, '-f', '%U %S %M', ...limited], { env });
  const wall = (performance.now() - start) / 1000;
  const [user, system, peakKiB] = (await readFile(usage, 'utf8')).split(' ').map(Number);
  const { result, counts, seconds = wall } = JSON.parse(/\{.*/.exec(stdout) ?? '{}');
  const outcome = result ?? (await digestOf((await readdir(output)).map((name) => join(output, name))));
  await rm(output, { recursive: true });
  return { wall, work: seconds, cpu: user + system, peak: peakKiB / 1024, outcome, ...counts };
}

/** Runs the contestants in turn, for one round that is thrown away and `rounds` that count. All must agree. */
export async function race(commands, { output, expected, afterEach, rounds = ROUNDS }) {
  const names = Object.keys(commands);
  const runs = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    // A run inherits the last one's free memory, so the order turns and reverses to vary the neighbours.
    const order = names.map((_, index) => names[(index + (round >> 1)) % names.length]);
    for (const name of round % 2 ? order.reverse() : order) {
      const one = await measure(commands[name], output);
      // Those that read give a tally, and those that save a digest.
      const right = expected?.byKind?.[typeof one.outcome] ?? (expected ??= one.outcome);
      assert.deepEqual(one.outcome, right, `${name} gave another result`);
      if (round > 0) runs[name].push(one);
      await afterEach?.(one);
    }
  }
  return runs;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const medianOf = (runs, field) => median(runs.map((one) => one[field]));
