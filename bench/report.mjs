// Prints results as Markdown tables.
import { MiB } from './data.mjs';
import { median, medianOf } from './measure.mjs';

export const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);

export function table(...titles) {
  console.log();
  row(...titles);
  row(...titles.map(() => '---'));
}

export const verdict = (target, missed) => `${target}${missed ? ', **missed**' : ''}`;

/** The peer's figure over ours, for each round. */
export const ratios = (runs, us, peer, field = 'wall') =>
  runs[peer].map((one, round) => one[field] / runs[us][round][field]);

/** The median, with the least and the most. */
export const spread = (values) =>
  `${median(values).toFixed(2)} (${Math.min(...values).toFixed(2)}–${Math.max(...values).toFixed(2)})`;

/** Starts a table, and returns the function that adds a row for one of our contestants against a peer. */
export function comparisons({ traffic = false } = {}) {
  const titles = [
    'work',
    'peer',
    'ratio',
    'target',
    'without start-up',
    'seconds',
    'CPU seconds',
    'peak MiB',
  ];
  table(...titles, ...(traffic ? ['connections, MiB sent'] : []));
  return (work, runs, us, peer, target) => {
    const both = (show) => [us, peer].map((name) => show(runs[name])).join(' / ');
    const medians = (field, digits) => both((each) => medianOf(each, field).toFixed(digits));
    const sent = ({ connections, down }) => `${connections}, ${(down / MiB).toFixed(1)}`;
    const wall = ratios(runs, us, peer);
    row(
      work,
      peer,
      spread(wall),
      target ? verdict(target, median(wall) < target) : '',
      median(ratios(runs, us, peer, 'work')).toFixed(2),
      medians('wall', 2),
      medians('cpu', 2),
      medians('peak', 0),
      ...(traffic ? [both((each) => sent(each.at(-1).traffic))] : []),
    );
  };
}
