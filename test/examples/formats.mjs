// Makes files of the formats that parsers read, for the adapters' tests and for the benchmark.
import { createCipheriv } from 'node:crypto';
import { crc32, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { parquetWriteBuffer } from 'hyparquet-writer';

/** The same bytes for the same seed. */
export function noiseOf(length, seed = 0) {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Bytes that deflate to a little over half. */
const samplesOf = (length, seed) => noiseOf(length, seed).map((byte) => byte & 15);

const join = (...pieces) => Buffer.concat(pieces.flat().map((piece) => Buffer.from(piece, 'latin1')));
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

const numbers =
  (method, width) =>
  (...values) => {
    const bytes = Buffer.alloc(values.length * width);
    values.forEach((value, index) => bytes[method](value, index * width, width));
    return bytes;
  };
const [le16, le32] = [2, 4].map((width) => numbers('writeUIntLE', width));
const [be16, be24, be32] = [2, 3, 4].map((width) => numbers('writeUIntBE', width));
const le64 = (...values) => le32(...values.flatMap((value) => [value, 0]));

/** Where each piece starts, if they are laid end to end from `first`. The last offset is their end. */
function offsetsOf(pieces, first = 0) {
  const offsets = [first];
  for (const piece of pieces) offsets.push(offsets.at(-1) + piece.length);
  return offsets;
}

export const memberName = (index) => `collection/photographs/${String(index).padStart(5, '0')}.bin`;
export const memberOf = samplesOf;

/** A zip of `count` deflated members. Each holds `memberOf(length, index)`. */
export function zipOf(count, length) {
  const members = times(count, (index) => {
    const [name, content] = [memberName(index), memberOf(length, index)];
    const packed = deflateRawSync(content, { level: 1 });
    const fields = join(
      le16(20, 0, 8, 0, 33),
      le32(crc32(content), packed.length, length),
      le16(name.length, 0),
    );
    return { name, fields, local: join('PK\x03\x04', fields, name, packed) };
  });
  const locals = members.map(({ local }) => local);
  const offsets = offsetsOf(locals);
  const directory = join(
    members.map(({ name, fields }, index) =>
      join('PK\x01\x02', le16(20), fields, le16(0, 0, 0), le32(0, offsets[index]), name),
    ),
  );
  const end = join('PK\x05\x06', le16(0, 0, count, count), le32(directory.length, offsets.at(-1)), le16(0));
  return join(locals, directory, end);
}

export const TIFF_TILE = 256;
export const tiffTileOf = (index) => samplesOf(TIFF_TILE ** 2, index);

/** A square grey GeoTIFF of deflated tiles. Its directory comes first, as in a cloud-optimised one, or last. */
export function tiffOf(side, { directoryLast = false } = {}) {
  const tiles = times((side / TIFF_TILE) ** 2, (index) => deflateSync(tiffTileOf(index), { level: 1 }));
  function directoryOf(at, firstTile) {
    const [SHORT, LONG] = [3, 4];
    const tags = [
      [256, LONG, [side]], // width
      [257, LONG, [side]], // height
      [258, SHORT, [8]], // bits per sample
      [259, SHORT, [8]], // deflate
      [262, SHORT, [1]], // black is zero
      [277, SHORT, [1]], // samples per pixel
      [322, SHORT, [TIFF_TILE]],
      [323, SHORT, [TIFF_TILE]],
      [324, LONG, offsetsOf(tiles, firstTile).slice(0, -1)],
      [325, LONG, tiles.map((tile) => tile.length)],
      [34_735, SHORT, [1, 1, 0, 1, 1024, 0, 1, 2]], // geographic coordinates
    ];
    const arrays = [];
    const entries = tags.map(([tag, type, values]) => {
      const bytes = (type === SHORT ? le16 : le32)(...values);
      const offset = offsetsOf(arrays, at + 2 + tags.length * 12 + 4).at(-1);
      if (bytes.length > 4) arrays.push(bytes);
      return join(le16(tag, type), le32(values.length, bytes.length > 4 ? offset : values[0]));
    });
    return join(le16(tags.length), entries, le32(0), arrays);
  }
  if (!directoryLast) return join('II*\0', le32(8), directoryOf(8, 8 + directoryOf(0, 0).length), tiles);
  const at = offsetsOf(tiles, 8).at(-1);
  return join('II*\0', le32(at), tiles, directoryOf(at, 8));
}

const varint = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)]);

/** A PMTiles directory of pieces that lie end to end from `offset`. A run of 0 points to a leaf directory. */
function tileDirectory(pieces, { firstId, step, run, offset }) {
  const columns = [
    pieces.map((_, index) => (index === 0 ? firstId : step)),
    pieces.map(() => run),
    pieces.map((piece) => piece.length),
    pieces.map((_, index) => (index === 0 ? offset + 1 : 0)),
  ];
  return gzipSync(Buffer.from([pieces.length, ...columns.flat()].flatMap(varint)));
}

/** From 5 to 25 kB. */
export const mapTileOf = (id) => noiseOf(5000 + ((id * 7919) % 20_000), id);

/** A PMTiles archive with every tile up to `maxZoom`, and leaf directories. */
export function pmtilesOf(maxZoom) {
  const LEAF = 1024;
  const tiles = times((4 ** (maxZoom + 1) - 1) / 3, mapTileOf);
  const offsets = offsetsOf(tiles);
  const leaves = times(Math.ceil(tiles.length / LEAF), (index) => {
    const firstId = index * LEAF;
    return tileDirectory(tiles.slice(firstId, firstId + LEAF), {
      firstId,
      step: 1,
      run: 1,
      offset: offsets[firstId],
    });
  });
  const root = tileDirectory(leaves, { firstId: 0, step: LEAF, run: 0, offset: 0 });
  // The padding puts the leaves far from the header, as nearly all of a large archive's are.
  const metadata = gzipSync(JSON.stringify({ padding: noiseOf(100_000).toString('hex') }));
  const sections = [root, metadata, join(leaves), join(tiles)];
  const starts = offsetsOf(sections, 127);
  return join(
    'PMTiles\x03',
    sections.map((section, index) => le64(starts[index], section.length)),
    le64(tiles.length, tiles.length, tiles.length),
    Buffer.from([1, 2, 1, 2, 0, maxZoom]), // clustered, gzip directories, plain tiles, PNG, and the zooms
    Buffer.alloc(25),
    sections,
  );
}

/** Ten row groups, with the columns `id`, `price` and a far larger `blob`. */
export function parquetOf(rows) {
  const blobs = noiseOf(rows * 200);
  const columnData = [
    { name: 'id', type: 'INT32', data: times(rows, (row) => row) },
    { name: 'price', type: 'DOUBLE', data: times(rows, (row) => row / 7) },
    {
      name: 'blob',
      type: 'BYTE_ARRAY',
      data: times(rows, (row) => blobs.subarray(row * 200, (row + 1) * 200)),
    },
  ];
  return Buffer.from(parquetWriteBuffer({ columnData, rowGroupSize: rows / 10, statistics: false }));
}

/** An m4a of one minute, whose tags and a cover of 50 kB follow `length` bytes of sound. */
export function m4aOf(title, length) {
  const box = (type, ...content) => join(be32(8 + join(...content).length), type, ...content);
  const tag = (type, kind, value) => box(type, box('data', be32(kind, 0), value));
  const clock = be32(0, 0, 0, 44_100, 60 * 44_100);
  const handler = (type) => box('hdlr', be32(0, 0), type, Buffer.alloc(13));
  const format = box('mp4a', be16(0, 0, 0, 1, 0, 0, 0, 0, 2, 16, 0, 0, 44_100, 0));
  const samples = box(
    'stbl',
    box('stsd', be32(0, 1), format),
    box('stsz', be32(0, 0, 2584), Buffer.alloc(4 * 2584, 1)),
  );
  const media = box('mdia', box('mdhd', clock, be32(0)), handler('soun'), box('minf', samples));
  const tags = box('ilst', tag('\xa9nam', 1, title), tag('covr', 13, noiseOf(50_000)));
  return join(
    box('ftyp', 'M4A ', be32(0), 'M4A isom'),
    box('mdat', noiseOf(length)),
    box(
      'moov',
      box('mvhd', clock, Buffer.alloc(80)),
      box('trak', box('tkhd', be32(7, 0, 0, 1), Buffer.alloc(68)), media),
      box('udta', box('meta', be32(0), handler('mdir'), tags)),
    ),
  );
}

/** A FLAC of one minute, behind an ID3 tag of `tagLength` bytes. */
export function flacOf(title, tagLength) {
  const sevenBits = Buffer.from([21, 14, 7, 0].map((shift) => (tagLength >> shift) & 127));
  const info = join(
    be16(4096, 4096),
    be24(0, 0),
    be32((44_100 << 12) | 0x2f0, 60 * 44_100),
    Buffer.alloc(16),
  );
  const comments = join(le32(0, 1, title.length + 6), `TITLE=${title}`);
  return join(
    ['ID3\x03\0\0', sevenBits, Buffer.alloc(tagLength)],
    ['fLaC\0', be24(info.length), info, '\x84', be24(comments.length), comments],
    noiseOf(2_000_000),
  );
}

/** A PDF whose pages say "Page 1" and so on, with `padding` bytes after each, as its images would be. */
export function pdfOf(pages, padding) {
  const stream = (content) => `<< /Length ${content.length} >>\nstream\n${content}\nendstream`;
  const font = '/Resources << /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >>';
  const objects = [
    '<< /Type /Catalog /Pages 2 0 R >>',
    `<< /Type /Pages /Count ${pages} /Kids [${times(pages, (page) => `${3 + page} 0 R`).join(' ')}] >>`,
    ...times(
      pages,
      (page) =>
        `<< /Type /Page /Parent 2 0 R /MediaBox [0 0 200 200] ${font} /Contents ${3 + pages + 2 * page} 0 R >>`,
    ),
    ...times(pages, (page) => [
      stream(`BT /F 12 Tf 20 100 Td (Page ${page + 1}) Tj ET`),
      stream('x'.repeat(padding)),
    ]).flat(),
  ].map((object, index) => `${index + 1} 0 obj\n${object}\nendobj\n`);
  const head = '%PDF-1.4\n';
  const offsets = offsetsOf(objects, head.length);
  return join(
    head,
    objects,
    `xref\n0 ${offsets.length}\n0000000000 65535 f \n`,
    offsets.slice(0, -1).map((offset) => `${String(offset).padStart(10, '0')} 00000 n \n`),
    `trailer\n<< /Size ${offsets.length} /Root 1 0 R >>\nstartxref\n${offsets.at(-1)}\n%%EOF\n`,
  );
}
