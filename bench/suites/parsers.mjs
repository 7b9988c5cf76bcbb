// Real parsers over TLS, 40 ms away, through our adapters and through their own HTTP readers.
import { writeFile } from 'node:fs/promises';
import { zxyToTileId } from 'pmtiles';
import * as formats from '../../test/examples/formats.mjs';
import { digest } from '../contestants/parsing.mjs';
import { median, medianOf } from '../measure.mjs';
import { ratios, row, spread, table, verdict } from '../report.mjs';
import { startFar } from '../servers.mjs';

/** The relay's clock decides these times, so they hardly vary. */
const ROUNDS = 3;
const MEMBER_LENGTH = 20_000;
const PARQUET_ROWS = 100_000;

const times = (length, make) => Array.from({ length }, (_, index) => make(index));

const zipMembers = (members) => ({
  job: { members },
  expected: digest(members.map((index) => formats.memberOf(MEMBER_LENGTH, index))),
});

function tiffWindow(side, window) {
  const { TIFF_TILE: TILE, tiffTileOf } = formats;
  const [left, top, right, bottom] = window;
  const tiles = times((side / TILE) ** 2, tiffTileOf);
  const pixel = (x, y) =>
    tiles[Math.floor(y / TILE) * (side / TILE) + Math.floor(x / TILE)][(y % TILE) * TILE + (x % TILE)];
  const lines = times(bottom - top, (y) => Buffer.from(times(right - left, (x) => pixel(left + x, top + y))));
  return { job: { window }, expected: digest(lines) };
}

const mapTiles = (tiles) => ({
  job: { tiles },
  expected: digest(tiles.map((zxy) => formats.mapTileOf(zxyToTileId(...zxy)))),
});

export async function parsers({ nginx, path, ca, commands, race }) {
  const relay = await startFar(nginx.tlsUrl);
  const afterEach = async (one) => Object.assign(one, { kB: (await relay.traffic()).down / 1000 });
  const verdicts = [];

  async function duel(work, parser, peer, target, { job, expected }) {
    const [us, them] = [`${parser}, ours`, `${parser}, theirs`];
    const both = commands('parsing', [us, them], { ...job, url: `${relay.url}/data` });
    // `fetch` has no option for a CA, so both sides get it in this way.
    for (const command of Object.values(both)) command.unshift('env', `NODE_EXTRA_CA_CERTS=${ca}`);
    const runs = await race(both, { afterEach, expected, rounds: ROUNDS });
    const medians = (field, digits) =>
      [us, them].map((name) => medianOf(runs[name], field).toFixed(digits)).join(' / ');
    const wall = ratios(runs, us, them);
    const warm = median(ratios(runs, us, them, 'work')).toFixed(2);
    row(work, peer, spread(wall), warm, medians('wall', 2), medians('requests', 0), medians('kB', 0));
    verdicts.push([work, verdict(target, median(wall) < target)]);
  }

  table('work', 'peer', 'ratio', 'without start-up', 'seconds', 'requests', 'kB received');
  try {
    await writeFile(path, formats.zipOf(2000, MEMBER_LENGTH));
    const zip = ['zip.js', "zip.js's `HttpRangeReader`"];
    await duel('100 members of a zip in a row', ...zip, 10, zipMembers(times(100, (index) => 500 + index)));
    await duel('three members of a zip', ...zip, 1, zipMembers([1500, 100, 900]));

    await writeFile(path, formats.tiffOf(8192));
    const window = tiffWindow(8192, [3000, 3000, 4000, 4000]);
    await duel('a GeoTIFF window', 'geotiff', "geotiff's `fromUrl`", 1.5, window);

    await writeFile(path, formats.pmtilesOf(6));
    const screen = mapTiles(times(20, (index) => [6, 33 + (index % 5), 21 + Math.floor(index / 5)]));
    await duel('20 map tiles at once', 'pmtiles', "pmtiles' `FetchSource`", 1.5, screen);

    await writeFile(path, formats.parquetOf(PARQUET_ROWS));
    await duel('a Parquet column', 'hyparquet', "hyparquet's `asyncBufferFromUrl`", 1, {
      job: { column: 'price' },
      expected: digest([Float64Array.from(times(PARQUET_ROWS, (index) => index / 7))]),
    });

    await writeFile(path, formats.m4aOf('A song', 17e6));
    await duel("an audio file's tags", 'music-metadata', '`@tokenizer/http`', 1, {
      expected: `A song, 60 s, ${digest([formats.noiseOf(50_000)])}`,
    });
  } finally {
    relay.stop();
  }
  table('work', 'target');
  for (const cells of verdicts) row(...cells);
}
