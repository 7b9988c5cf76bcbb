// Whether memory and pace stay the same as a file grows tenfold.
import works from '../contestants/scaling.mjs';
import { MiB, saveAsciiText } from '../data.mjs';
import { medianOf, run } from '../measure.mjs';
import { row, table, verdict } from '../report.mjs';
import { startSink } from '../servers.mjs';

/** Peak memory varies much less than time does. */
const ROUNDS = 2;
const MAX_GROWTH_MIB = 32;

export async function memory({ path, url, output, commands, race }) {
  const job = { url, path, output, sink: await startSink() };
  const sizes = [200 * MiB, 2048 * MiB];
  const results = [];
  for (const size of sizes) {
    await run('gzip', ['-1kf', await saveAsciiText(path, size)]);
    results.push(
      await race(commands('scaling', Object.keys(works), job), { expected: size, rounds: ROUNDS }),
    );
  }
  table(
    'work',
    'peak MiB at 200 MiB',
    'at 2 GiB',
    `growth (target: ${MAX_GROWTH_MIB})`,
    'seconds a GiB at 200 MiB',
    'at 2 GiB',
  );
  for (const name of Object.keys(works)) {
    const [small, large] = results.map((runs) => medianOf(runs[name], 'peak'));
    const pace = results.map((runs, index) =>
      ((medianOf(runs[name], 'work') * 1024 * MiB) / sizes[index]).toFixed(2),
    );
    const growth = Math.round(large - small);
    row(name, small.toFixed(0), large.toFixed(0), verdict(growth, growth > MAX_GROWTH_MIB), ...pace);
  }
}
