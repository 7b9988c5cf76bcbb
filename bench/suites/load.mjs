// The memory that hundreds of transfers take at once.
import { MiB, saveNoise } from '../data.mjs';
import { digestOf, medianOf } from '../measure.mjs';
import { row, table, verdict } from '../report.mjs';

/** Peak memory varies much less than time does. */
const ROUNDS = 2;

const mediansOf = (runs, field) => Object.values(runs).map((each) => medianOf(each, field));

function report(work, runs, figure, target, unit = '') {
  const shown = (field, digits) =>
    mediansOf(runs, field)
      .map((one) => one.toFixed(digits))
      .join(' / ');
  const outcome = verdict(`${target}${unit}`, figure > target);
  row(work, shown('peak', 0), `${figure.toFixed(2)}${unit}`, outcome, shown('wall', 2), shown('cpu', 2));
}

function againstUndici(work, runs, target) {
  const [ours, undici] = mediansOf(runs, 'peak');
  report(work, runs, ours / undici, target);
}

export async function load({ nginx, path, url, output, commands, race }) {
  const digest = await digestOf(Array(300).fill(await saveNoise(path, 8 * MiB)));
  const contest = (names, job, expected) =>
    race(commands('load', names, { url, output, ...job }), { expected, rounds: ROUNDS });
  const [downloads, readers] = ['downloads', 'readers'].map((kind) => [
    kind,
    `undici ${kind}`,
    `got ${kind}`,
  ]);

  table('work', 'peak MiB: ours / undici / got', 'against undici', 'target', 'seconds', 'CPU seconds');
  againstUndici('300 downloads of 8 MiB', await contest(downloads, { count: 300 }, digest), 1.2);
  const trickle = { url: `${nginx.url}/trickle/data`, count: 300 };
  againstUndici('the same at 1 MiB/s each', await contest(downloads, trickle, digest), 1.2);
  againstUndici('1,000 idle readers', await contest(readers, { count: 1000, length: 0 }, 1000), 1.6);

  const reading = (names, count, inTurn) => contest(names, { count, length: 2_000_000, inTurn }, count);
  const one = medianOf((await reading(['readers'], 1)).readers, 'peak');
  for (const [how, inTurn] of [
    ['in turn', true],
    ['at once', false],
  ]) {
    const many = await reading(readers, 200, inTurn);
    const each = ((medianOf(many.readers, 'peak') - one) * MiB) / 199 / 1e6;
    report(`200 open readers that read 2 MB ${how}`, many, each, 1.5, ' MB each');
  }
}
