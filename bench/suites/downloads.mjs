// Downloads and readers from a server with no latency.
import { MiB, saveNoise } from '../data.mjs';
import { digestOf } from '../measure.mjs';
import { comparisons } from '../report.mjs';
import { aria2, curl } from '../tools.mjs';

export async function download(bench) {
  const { nginx, path, url, ca, output, commands, race } = bench;
  const expected = await digestOf([await saveNoise(path, 1024 * MiB)]);
  const compare = comparisons();

  const secure = { url: `${nginx.tlsUrl}/data`, ca, output };
  let runs = await race(
    { ...commands('fetching', ['download()', 'got'], secure), curl: curl(bench, secure.url) },
    { expected },
  );
  compare('`download()` of 1 GiB over TLS', runs, 'download()', 'curl', 1);
  compare('', runs, 'download()', 'got');

  const plain = (...peers) => commands('fetching', ['download()', ...peers], { url, output });
  runs = await race({ ...plain('got', 'node-downloader-helper'), curl: curl(bench, url) }, { expected });
  compare('`download()` of 1 GiB', runs, 'download()', 'curl', 1.2);
  compare('', runs, 'download()', 'got', 1.6);
  compare('', runs, 'download()', 'node-downloader-helper');
  // It takes many times as long as the others, which two rounds are enough to show.
  compare('', await race(plain('ipull'), { expected, rounds: 2 }), 'download()', 'ipull');
}

export async function parallel(bench) {
  const { nginx, path, output, commands, race } = bench;
  const expected = await digestOf([await saveNoise(path, 192 * MiB)]);
  const url = `${nginx.url}/slow/data`;
  const ours = commands('fetching', ['download()'], { url, output, connections: 8 });
  const runs = await race({ ...ours, aria2: aria2(bench, url) }, { expected, rounds: 3 });
  comparisons()('192 MiB on 8 connections of 8 MiB/s each', runs, 'download()', 'aria2', 0.95);
}

export async function small({ path, url, output, commands, race }) {
  const count = 2000;
  const expected = await digestOf(Array(count).fill(await saveNoise(path, 20_000)));
  const names = ['download()', 'download() to tempfiles', 'got'];
  const runs = await race(commands('fetching', names, { url, output, count }), { expected });
  const compare = comparisons();
  compare('2,000 files of 20 kB to destinations, 16 at a time', runs, 'download()', 'got', 1.5);
  compare('the same to tempfiles', runs, 'download() to tempfiles', 'got', 1.5);
}

export async function open({ path, url, output, commands, race }) {
  const sha256 = await digestOf([await saveNoise(path, 1024 * MiB)], 'sha256');
  const rows = [
    ['`open()` of 1 GiB to its end, no cache', 'open(), no cache', 'undici', 0.95],
    ['the same with a SHA-256 `checksum`', 'open(), checksum', 'undici and createHash', 1],
    ['with the cache and no checksum', 'open(), cached', 'got to a file', 1.2],
  ];
  const names = rows.flatMap(([, us, peer]) => [us, peer]);
  const runs = await race(commands('fetching', names, { url, output, sha256 }));
  const compare = comparisons();
  for (const [work, ...sides] of rows) compare(work, runs, ...sides);
}
