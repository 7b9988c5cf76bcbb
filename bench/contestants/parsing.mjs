// Each work is done by one parser, through our adapter or through that parser's own HTTP reader.
import { createHash } from 'node:crypto';
import { subscribe } from 'node:diagnostics_channel';

export function digest(pieces) {
  const hash = createHash('sha1');
  for (const piece of pieces) hash.update(piece);
  return hash.digest('hex');
}

const adapter = (name) => import(`../../examples/adapters/${name}.mjs`);

/** `theirs(url)` and `ours(io)` give the parser's input, which `work` reads. */
const PARSERS = {
  async 'zip.js'() {
    const { HttpRangeReader, Uint8ArrayWriter, ZipReader } = await import('@zip.js/zip.js');
    return {
      probe: -66_000,
      ours: async () => (await adapter('zip-js')).zipReaderOf,
      // Without this option it refuses nginx, whose 206 has no Accept-Ranges.
      theirs: () => (url) => new HttpRangeReader(url, { forceRangeRequests: true }),
      async work(reader, { members }) {
        const entries = await new ZipReader(reader).getEntries();
        const contents = [];
        for (const index of members) contents.push(await entries[index].getData(new Uint8ArrayWriter()));
        return digest(contents);
      },
    };
  },
  async geotiff() {
    const { GeoTIFF, fromUrl } = await import('geotiff');
    return {
      probe: 16_384,
      async ours() {
        const { tiffSourceOf } = await adapter('geotiff');
        return (io) => GeoTIFF.fromSource(tiffSourceOf(io));
      },
      theirs: () => fromUrl,
      work: async (tiff, { window }) => digest(await (await tiff.getImage()).readRasters({ window })),
    };
  },
  async pmtiles() {
    const { PMTiles } = await import('pmtiles');
    return {
      probe: 16_384,
      async ours() {
        const { tileSourceOf } = await adapter('pmtiles');
        return (io) => tileSourceOf(io, 'map');
      },
      theirs: () => (url) => url,
      async work(source, { tiles }) {
        const archive = new PMTiles(source);
        const found = await Promise.all(tiles.map((zxy) => archive.getZxy(...zxy)));
        return digest(found.map(({ data }) => new Uint8Array(data)));
      },
    };
  },
  async hyparquet() {
    const { asyncBufferFromUrl, parquetReadObjects } = await import('hyparquet');
    return {
      probe: -524_288,
      ours: async () => (await adapter('hyparquet')).asyncBufferOf,
      theirs: () => (url) => asyncBufferFromUrl({ url }),
      async work(file, { column }) {
        const rows = await parquetReadObjects({ file, columns: [column] });
        return digest([Float64Array.from(rows, (row) => row[column])]);
      },
    };
  },
  async 'music-metadata'() {
    const { parseFromTokenizer } = await import('music-metadata');
    return {
      probe: 8192,
      ours: async () => (await adapter('strtok3')).tokenizerOf,
      theirs: async () => (await import('@tokenizer/http')).makeTokenizer,
      async work(tokenizer) {
        const { common, format } = await parseFromTokenizer(tokenizer);
        return `${common.title}, ${format.duration} s, ${digest([common.picture[0].data])}`;
      },
    };
  },
};

/** Both `fetch` and our client send through undici, so one channel counts the requests of either. */
const counted = (work) => (job, counts) => {
  counts.requests = 0;
  subscribe('undici:client:sendHeaders', () => counts.requests++);
  return work(job);
};

async function throughOurs(load) {
  const [{ open }, { probe, ours, work }] = [await import('../../dist/index.js'), await load()];
  const inputOf = await ours();
  return counted(async (job) => {
    const io = await open(job.url, { probe });
    return work(await inputOf(io), job).finally(() => io.close());
  });
}

async function throughTheirs(load) {
  const { theirs, work } = await load();
  const inputOf = await theirs();
  return counted(async (job) => work(await inputOf(job.url), job));
}

export default Object.fromEntries(
  Object.entries(PARSERS).flatMap(([name, load]) => [
    [`${name}, ours`, () => throughOurs(load)],
    [`${name}, theirs`, () => throughTheirs(load)],
  ]),
);
