// Each adapter under its real parser, over HTTP, with the probe that its file names.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Uint8ArrayWriter, ZipReader } from '@zip.js/zip.js';
import { open, part } from 'chunked-io';
import { fileTypeFromBuffer, fileTypeFromTokenizer } from 'file-type';
import { GeoTIFF } from 'geotiff';
import { parquetReadObjects } from 'hyparquet';
import { parseFromTokenizer } from 'music-metadata';
import { PMTiles, ResolvedValueCache, zxyToTileId } from 'pmtiles';
import { expect, test } from 'vitest';
import yauzl from 'yauzl';
import { tiffSourceOf } from '../../examples/adapters/geotiff.mjs';
import { asyncBufferOf } from '../../examples/adapters/hyparquet.mjs';
import { tileSourceOf } from '../../examples/adapters/pmtiles.mjs';
import { tokenizerOf } from '../../examples/adapters/strtok3.mjs';
import { yauzlReaderOf } from '../../examples/adapters/yauzl.mjs';
import { zipReaderOf } from '../../examples/adapters/zip-js.mjs';
import { eventually, expectBytes, failure, using } from '../support/data.js';
import { root, run, runExample, runProgram } from '../support/processes.js';
import { relay, sendFile, serve } from '../support/servers.js';
import * as formats from './formats.mjs';

const { flacOf, m4aOf, mapTileOf, memberName, memberOf, tiffOf, tiffTileOf } = formats;

const sourceOf = (name) => readFileSync(join(root, `examples/adapters/${name}.mjs`), 'utf8');
const probeOf = (name) => Number(/probe: ([-\d_]+)/.exec(sourceOf(name))[1].replaceAll('_', ''));

/** Counts what it sends. While `mode` is 'hold' it answers nothing, and while it is 'refuse', 403. */
async function serveCounted(bytes) {
  const site = { mode: 'serve', held: new Set() };
  const server = await serve((request, response) => {
    if (site.mode === 'serve') return sendFile(request, response, bytes);
    if (site.mode === 'refuse') return response.writeHead(403).end();
    site.held.add(response.on('close', () => site.held.delete(response)));
  });
  const { url, sent } = await relay(server.port);
  return Object.assign(site, { url, sent, requests: server.requests });
}

async function openFor(adapter, bytes) {
  const site = await serveCounted(bytes);
  return { site, io: using(await open(site.url, { probe: probeOf(adapter) })) };
}

/** Aborts `work` once its request has arrived, and expects both to end. */
async function expectCancelled(site, work) {
  const stop = new AbortController();
  site.mode = 'hold';
  const outcome = failure(work(stop.signal));
  await eventually(() => expect(site.held.size).toBeGreaterThan(0));
  stop.abort(new Error('Panned away'));
  expect(await outcome).toBe(stop.signal.reason);
  await eventually(() => expect(site.held.size).toBe(0));
  site.mode = 'serve';
}

test('the page shows each adapter as it is, in ten lines or fewer, and names its probe', () => {
  const page = readFileSync(join(root, 'docs/parsers.md'), 'utf8');
  for (const file of readdirSync(join(root, 'examples/adapters'))) {
    const source = sourceOf(file.replace('.mjs', ''));
    const code = source.replace(/^.*\n+/, '');
    expect(page).toContain(`\`\`\`js\n${code}\`\`\``);
    expect(code.slice(code.indexOf('export')).trim().split('\n').length).toBeLessThanOrEqual(10);
    const row = page.split('\n').find((line) => line.startsWith('|') && line.includes(`adapters/${file}`));
    expect(row).toContain(`\`${/probe: (\S+)/.exec(source)[1]}\``);
  }
});

test.each([
  ['a TIFF whose directory is at its end', () => tiffOf(1024, { directoryLast: true }), 'image/tiff'],
  ['a FLAC behind a large ID3 tag', () => flacOf('Hidden', 500_000), 'audio/flac'],
])('file-type knows %s, which its first bytes do not show', async (_, make, mime) => {
  const { io, site } = await openFor('strtok3', make());
  expect((await fileTypeFromBuffer(await io.peek(4100)))?.mime).not.toBe(mime);
  expect((await fileTypeFromTokenizer(tokenizerOf(io))).mime).toBe(mime);
  expect([io.pos, io.closed]).toEqual([0, false]);
  expect(site.sent()).toBeLessThan(100_000);
});

test("music-metadata reads the tags at an m4a's end, and can be cancelled", async () => {
  const { io, site } = await openFor('strtok3', m4aOf('Last', 5e6));
  await expectCancelled(site, (signal) => parseFromTokenizer(tokenizerOf(io, { signal })));
  const { common, format } = await parseFromTokenizer(tokenizerOf(io));
  expect([common.title, format.duration]).toEqual(['Last', 60]);
  expectBytes(Buffer.from(common.picture[0].data), formats.noiseOf(50_000));
  expect(site.sent()).toBeLessThan(100_000);
});

const zip = formats.zipOf(2000, 2000);
const directoryLength = zip.readUInt32LE(zip.length - 10);
const LARGE = 1_000_000;
const zipOfLarge = formats.zipOf(4, LARGE);

test('zip.js reads a hundred members in a row with a few requests', async () => {
  const { io, site } = await openFor('zip-js', zip);
  const entries = await new ZipReader(zipReaderOf(io)).getEntries();
  for (let index = 500; index < 600; index++) {
    const content = await entries[index].getData(new Uint8ArrayWriter(), { checkSignature: true });
    expectBytes(Buffer.from(content), memberOf(2000, index));
  }
  expect(site.requests.length).toBeLessThan(10);
});

test('a parser with no signal is cancelled through a part, and the reader stays open', async () => {
  const { io, site } = await openFor('zip-js', zip);
  const list = (reader) => new ZipReader(zipReaderOf(reader)).getEntries();
  await expectCancelled(site, async (signal) => list(await part(io, 0, undefined, { signal })));
  expect(await list(io)).toHaveLength(2000);
});

test("yauzl streams a member, and gives the reader's error when it can't", async () => {
  const { io, site } = await openFor('yauzl', zipOfLarge);
  const file = await yauzl.fromRandomAccessReaderPromise(yauzlReaderOf(io, 100_000), io.size, {
    autoClose: false,
  });
  const entries = [];
  for await (const entry of file.eachEntry()) entries.push(entry);
  const stream = await file.openReadStreamPromise(entries[1]);
  site.mode = 'refuse';
  expect(await failure(buffer(stream))).toMatchObject({ status: 403 });
  site.mode = 'serve';
  expectBytes(await buffer(await file.openReadStreamPromise(entries[1])), memberOf(LARGE, 1));
});

test('list-zip fetches little more than the directory', async () => {
  const site = await serveCounted(zip);
  expect(await runExample('list-zip', site.url)).toBe(
    Array.from({ length: 2000 }, (_, index) => `${memberName(index)} 2000\n`).join(''),
  );
  expect(site.sent()).toBeLessThan(directoryLength + 10_000);
});

test('list-zip extracts a member from little more than its bytes, or says that there is none', async () => {
  const site = await serveCounted(zipOfLarge);
  const extract = (name) =>
    run(process.execPath, ['examples/list-zip.mjs', site.url, name], { encoding: 'buffer' });
  expectBytes((await extract(memberName(1))).stdout, memberOf(LARGE, 1));
  expect(site.sent()).toBeLessThan(zipOfLarge.length / 4 + 140_000);
  expect(String((await failure(extract('absent'))).stderr)).toContain('The zip has no member absent');
});

test('hyparquet reads one column', async () => {
  const bytes = formats.parquetOf(20_000);
  const { io, site } = await openFor('hyparquet', bytes);
  const rows = await parquetReadObjects({ file: asyncBufferOf(io), columns: ['price'] });
  expect(rows.map(({ price }) => price)).toEqual(Array.from({ length: 20_000 }, (_, row) => row / 7));
  expect(site.sent()).toBeLessThan(524_288 + 20_000 * 8 + 20_000);
});

test('geotiff reads a window, after one that was cancelled', async () => {
  const { io, site } = await openFor('geotiff', tiffOf(2048));
  const image = await (await GeoTIFF.fromSource(tiffSourceOf(io))).getImage();
  const window = [512, 1024, 768, 1536];
  await expectCancelled(site, (signal) => image.readRasters({ window, signal }));
  const [pixels] = await image.readRasters({ window });
  expectBytes(Buffer.from(pixels), Buffer.concat([tiffTileOf(34), tiffTileOf(42)]));
  expect(site.sent()).toBeLessThan(100_000);
});

test('pmtiles reads tiles at once, after one that was cancelled and one that was refused', async () => {
  const { io, site } = await openFor('pmtiles', formats.pmtilesOf(4));
  const archive = new PMTiles(tileSourceOf(io, 'map'), new ResolvedValueCache());
  // This read is of a directory, whose failure the default cache would keep.
  site.mode = 'refuse';
  expect(await failure(archive.getZxy(0, 0, 0))).toMatchObject({ status: 403 });
  site.mode = 'serve';
  await archive.getZxy(0, 0, 0);
  await expectCancelled(site, (signal) => archive.getZxy(4, 9, 5, signal));
  site.mode = 'refuse';
  expect(await failure(archive.getZxy(4, 9, 5))).toMatchObject({ status: 403 });
  site.mode = 'serve';
  const screen = Array.from({ length: 20 }, (_, index) => [4, 7 + (index % 5), 5 + Math.floor(index / 5)]);
  const tiles = await Promise.all(
    screen.map(async (zxy) => Buffer.from((await archive.getZxy(...zxy)).data)),
  );
  const expected = Buffer.concat(screen.map((zxy) => mapTileOf(zxyToTileId(...zxy))));
  expectBytes(Buffer.concat(tiles), expected);
  expect(site.sent()).toBeLessThan(1.5 * expected.length);
});

// In a process of its own, since pdf.js patches globals.
test('pdf.js reads one page, and a failed read reaches the caller', async () => {
  const site = await serveCounted(formats.pdfOf(40, 200_000));
  const { stdout } = await runProgram(`
    import { getDocument } from 'pdfjs-dist/legacy/build/pdf.mjs';
    import { pdfRangeOf } from './examples/adapters/pdf-js.mjs';
    const io = await lib.open('${site.url}', { probe: ${probeOf('pdf-js')} });
    let range;
    const failed = new Promise((_, reject) => (range = pdfRangeOf(io, reject)));
    const task = getDocument({ range, disableAutoFetch: true, verbosity: 0 });
    async function textOf(number) {
      const page = await (await task.promise).getPage(number);
      return (await page.getTextContent()).items[0].str;
    }
    console.log(await Promise.race([failed, textOf(20)]));
    await io.close();
    console.log(await Promise.race([failed, textOf(30)]).catch((error) => error.name));
    task.destroy();`);
  expect(stdout).toBe('Page 20\nClosedError\n');
  expect(site.sent()).toBeLessThan(400_000);
});
