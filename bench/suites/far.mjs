// Transfers over TLS from a server that is 40 ms away.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { sample } from '../contestants/tally.mjs';
import { MiB, saveNoise } from '../data.mjs';
import { digestOf } from '../measure.mjs';
import { comparisons } from '../report.mjs';
import { startFar, startSink } from '../servers.mjs';
import { aria2 } from '../tools.mjs';

/** The relay's clock decides these times, so they hardly vary. */
const ROUNDS = 3;

export async function far(bench) {
  const { nginx, path, ca, output, commands, race } = bench;
  const size = 96 * MiB;
  await saveNoise(path, size);
  const expected = {
    byKind: { string: await digestOf([path]), object: await sample([await readFile(path)]) },
  };
  const [key, cert] = await Promise.all(
    ['leaf.key', 'leaf.pem'].map((name) => readFile(join(nginx.folder, name))),
  );
  const [relay, sinkRelay] = [await startFar(nginx.tlsUrl), await startFar(await startSink({ key, cert }))];
  const job = { url: `${relay.url}/data`, sink: sinkRelay.url, ca, size, output };
  const afterEach = async (one) => Object.assign(one, { traffic: await relay.traffic() });
  const contest = (names, count, more) =>
    race(
      { ...commands('distant', names, { ...job, count }), ...more?.peer },
      { afterEach, expected: more?.expected, rounds: ROUNDS },
    );
  const compare = comparisons({ traffic: true });
  const duel = async (work, us, peer, target, count) =>
    compare(work, await contest([us, peer], count), us, peer, target);
  try {
    const whole = { 'open()': 1, 'one readAt()': 1, 'part()': 1, 'fromRanges()': 1, 'download()': 1.15 };
    let runs = await contest(Object.keys(whole), 1, { peer: { aria2: aria2(bench, job.url) }, expected });
    for (const [us, target] of Object.entries(whole))
      compare(`96 MiB by \`${us}\`, 8 connections`, runs, us, 'aria2', target);
    runs = await contest(['scattered readAt()', 'scattered readAt(), no probe', 'scattered ranges'], 400);
    compare(
      '400 scattered reads of 4 KiB, with `probe`',
      runs,
      'scattered readAt()',
      'scattered ranges',
      0.9,
    );
    compare('the same without', runs, 'scattered readAt(), no probe', 'scattered ranges', 0.9);
    await duel('the first 4 kB of 50 files', 'sniff', 'ranged requests', 0.95, 50);
    await duel('the last 64 KiB of 10 files', 'footer', 'suffix requests', 0.95, 10);
    await duel('96 MiB from a URL to an upload', 'pipe', 'piped request');
    await saveNoise(path, 32 * MiB);
    await duel('32 MiB by `toReadable()` after a `probe`', 'probe, then a stream', 'a plain open()', 0.95);
  } finally {
    for (const each of [relay, sinkRelay]) each.stop();
  }
}
