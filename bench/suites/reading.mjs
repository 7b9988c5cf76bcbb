// Lines and records of a local file.
import { MiB, TEXTS, saveLines, saveNoise } from '../data.mjs';
import { commandsOn, median, run } from '../measure.mjs';
import { NEWEST_NODE, findNode } from '../nodes.mjs';
import { comparisons, ratios, row, spread, table, verdict } from '../report.mjs';

const LINES = 4_000_000;
const { '2% not ASCII': USUAL_TEXT, ...OTHER_TEXTS } = TEXTS;
const EVENT = "readline's 'line' event";

/** Against `readline`'s iterator, by the version of Node. */
const TARGETS = {
  20: { 'lines()': 1.4, 'lineBatches(1000)': 1.8 },
  24: { 'lines()': 1.15, 'lineBatches(1000)': 2 },
  26: { 'lines()': 1.15, 'lineBatches(1000)': 1.65 },
};

export async function lines({ path, commands, race }) {
  const compare = comparisons();
  const targets = { ...TARGETS[NEWEST_NODE], 'gets()': 1 };
  const contest = (...more) =>
    race(commands('reading', [...Object.keys(targets), 'readline', ...more], { path }));

  await saveLines(path, LINES, USUAL_TEXT);
  const runs = await contest('lines() of a path', 'lineBatches(1000) of a path', EVENT, 'split2');
  for (const [us, target] of Object.entries(targets)) {
    compare(`\`${us}\`, 2% of lines not ASCII`, runs, us, 'readline', target);
    if (us !== 'gets()') compare('', runs, us, EVENT);
    if (us === 'lines()') compare('', runs, us, 'split2');
  }
  for (const us of ['lines()', 'lineBatches(1000)'])
    compare(`\`${us}\` of a path`, runs, `${us} of a path`, 'readline', targets[us]);

  for (const [text, line] of Object.entries(OTHER_TEXTS)) {
    await saveLines(path, LINES, line);
    const runs = await contest();
    for (const us of Object.keys(targets)) compare(`\`${us}\`, ${text}`, runs, us, 'readline', 1);
  }
}

/** Runs on its own three Nodes, whichever the other suites use. */
export async function nodes({ path, race }) {
  await saveLines(path, LINES, USUAL_TEXT);
  table(
    'Node',
    '`lines()` against readline',
    'target',
    '`lineBatches(1000)` against readline',
    'target',
    `batches against ${EVENT}`,
  );
  for (const [major, targets] of Object.entries(TARGETS)) {
    const node = await findNode(major);
    const runs = await race(
      commandsOn(node.path)('reading', [...Object.keys(targets), 'readline', EVENT], { path }),
    );
    const cells = Object.entries(targets).flatMap(([us, target]) => {
      const wall = ratios(runs, us, 'readline');
      return [spread(wall), verdict(target, median(wall) < target)];
    });
    row(node.version, ...cells, spread(ratios(runs, 'lineBatches(1000)', EVENT)));
  }
}

export async function gzip({ path, commands, race }) {
  await run('gzip', ['-kf', await saveLines(path, LINES, USUAL_TEXT)]);
  const peer = 'readline over gunzip';
  const runs = await race(
    commands('reading', ['gzip lines()', 'gzip lineBatches(1000)', peer], { path: `${path}.gz` }),
  );
  const compare = comparisons();
  compare('`lines()` of a gzip file', runs, 'gzip lines()', peer, 1.5);
  compare('the same by `lineBatches(1000)`', runs, 'gzip lineBatches(1000)', peer, 1.9);
}

export async function read({ path, commands, race }) {
  await saveNoise(path, 64 * MiB);
  const runs = await race(commands('reading', ['read(16)', 'peek() and seek()', 'strtok3'], { path }));
  const compare = comparisons();
  compare('64 MiB of 16-byte records, by `read(16)`', runs, 'read(16)', 'strtok3', 3);
  compare('the same by `peek()` and `seek()`', runs, 'peek() and seek()', 'strtok3', 15);
  const [ofPath, ofHandle, peer] = ['readAt() of a path', 'readAt() of a FileHandle', 'FileHandle.read()'];
  const scattered = await race(
    commands('reading', [ofPath, ofHandle, peer], { path, size: 64 * MiB, count: 20_000 }),
  );
  compare('20,000 scattered `readAt()` of 100 bytes in turn, on a path', scattered, ofPath, peer);
  compare('the same on a `FileHandle`', scattered, ofHandle, peer);
}
