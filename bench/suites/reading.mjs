// Lines and records of a local file.
import { MiB, TEXTS, saveLines, saveNoise } from '../data.mjs';
import { commandsOn, run } from '../measure.mjs';
import { findNode } from '../nodes.mjs';
import { comparisons } from '../report.mjs';

const LINES = 4_000_000;
const USUAL_TEXT = TEXTS['2% not ASCII'];
const EVENT = "readline's 'line' event";

/** Each of our ways to read lines, its peer, and on Node 26 its target on every text. */
const LINE_ROWS = [
  ['eachLine() of a path', 'readline', 2.2],
  ['eachLine() of a path', EVENT, 1.7],
  ['lineBatches(1000) of a path', 'readline', 1.8],
  ['lineBatches(1000)', 'readline'],
  ['lines() of a path', 'readline', 1.35],
  ['lines()', 'readline', 1.15],
  ['gets()', 'readline', 1],
];
const LINE_CONTESTANTS = [...new Set(LINE_ROWS.flatMap(([us, peer]) => [us, peer]))];

export async function lines({ path, commands, race }) {
  const compare = comparisons();
  for (const [text, line] of Object.entries(TEXTS)) {
    await saveLines(path, LINES, line);
    const others = line === USUAL_TEXT ? ['split2'] : [];
    const runs = await race(commands('reading', [...LINE_CONTESTANTS, ...others], { path }));
    for (const [us, peer, target] of LINE_ROWS) compare(`${us}, ${text}`, runs, us, peer, target);
    for (const peer of others) compare(`lines(), ${text}`, runs, 'lines()', peer);
  }
}

/** Runs on the older Nodes, whichever the other suites use. */
export async function nodes({ path, race }) {
  await saveLines(path, LINES, USUAL_TEXT);
  const compare = comparisons();
  for (const major of ['20', '24']) {
    const node = await findNode(major);
    const runs = await race(commandsOn(node.path)('reading', LINE_CONTESTANTS, { path }));
    for (const [us, peer] of LINE_ROWS) compare(`${us}, Node ${node.version}`, runs, us, peer);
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
