import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { ours } from './ours.mjs';

/** Looks at each line's length and last character, so that no contestant can skip making the string. */
const weigh = (line) => line.length + line.charCodeAt(line.length - 1);

async function total(lines) {
  let sum = 0;
  for await (const line of lines) sum += weigh(line);
  return sum;
}

// Unless its name says otherwise, every contestant gets the same stream.
const reader = ({ ChunkedIO }, path) => new ChunkedIO(createReadStream(path), { rewindable: false });

const unzipped = async ({ ChunkedIO }, path) =>
  (await ChunkedIO.fromFile(path)).decompressed({ rewindable: false });

async function totalOfBatches(io) {
  let sum = 0;
  for await (const lines of io.lineBatches(1000)) for (const line of lines) sum += weigh(line);
  return sum;
}

/** Adds up the last bytes of `count` reads of 100 bytes, at the same scattered offsets for everybody. */
async function totalOfScattered({ size, count }, readAt) {
  let sum = 0;
  for (let index = 0; index < count; index++)
    sum += (await readAt((index * 2_654_435_761) % (size - 100), 100))[99];
  return sum;
}

export default {
  'lines()': ours((lib, { path }) => total(reader(lib, path).lines())),
  'lineBatches(1000)': ours((lib, { path }) => totalOfBatches(reader(lib, path))),
  'lines() of a path': ours(async ({ part }, { path }) => total((await part(path, 0)).lines())),
  'lineBatches(1000) of a path': ours(async ({ part }, { path }) => totalOfBatches(await part(path, 0))),
  'eachLine() of a path': ours(async ({ part }, { path }) => {
    let sum = 0;
    await (await part(path, 0)).eachLine((line) => void (sum += weigh(line)));
    return sum;
  }),
  'gets()': ours(async (lib, { path }) => {
    const io = reader(lib, path);
    let sum = 0;
    for (let line; (line = await io.gets()) !== null;) {
      const length = line.length - (line.charCodeAt(line.length - 2) === 0x0d ? 2 : 1);
      sum += length + line.charCodeAt(length - 1);
    }
    return sum;
  }),
  async readline() {
    const { createInterface } = await import('node:readline');
    return ({ path }) => total(createInterface({ input: createReadStream(path), crlfDelay: Infinity }));
  },
  async "readline's 'line' event"() {
    const { createInterface } = await import('node:readline');
    return ({ path }) =>
      new Promise((resolve) => {
        let sum = 0;
        createInterface({ input: createReadStream(path), crlfDelay: Infinity })
          .on('line', (line) => void (sum += weigh(line)))
          .on('close', () => resolve(sum));
      });
  },
  'gzip lines()': ours(async (lib, { path }) => total((await unzipped(lib, path)).lines())),
  'gzip lineBatches(1000)': ours(async (lib, { path }) => totalOfBatches(await unzipped(lib, path))),
  async 'readline over gunzip'() {
    const [{ createInterface }, { createGunzip }] = [
      await import('node:readline'),
      await import('node:zlib'),
    ];
    return ({ path }) =>
      total(createInterface({ input: createReadStream(path).pipe(createGunzip()), crlfDelay: Infinity }));
  },
  async split2() {
    const { default: split } = await import('split2');
    return ({ path }) => total(createReadStream(path).pipe(split()));
  },

  'read(16)': ours(async (lib, { path }) => {
    const io = reader(lib, path);
    let sum = 0;
    for (let bytes; (bytes = await io.read(16));) sum += bytes[15];
    return sum;
  }),
  'peek() and seek()': ours(async (lib, { path }) => {
    const io = reader(lib, path);
    let sum = 0;
    for (let block; (block = await io.peek(65_536)).length >= 16;) {
      let used = 0;
      for (; used + 16 <= block.length; used += 16) sum += block[used + 15];
      await io.seek(used, 'cur');
    }
    return sum;
  }),
  // Its stream tokenizer into one reused buffer, which is its fastest way.
  async strtok3() {
    const { fromStream } = await import('strtok3');
    return async ({ path }) => {
      const tokenizer = await fromStream(createReadStream(path));
      const bytes = new Uint8Array(16);
      let sum = 0;
      while (tokenizer.position < tokenizer.fileInfo.size && (await tokenizer.readBuffer(bytes)))
        sum += bytes[15];
      return sum;
    };
  },

  'readAt() of a path': ours(async ({ ChunkedIO }, job) => {
    const io = await ChunkedIO.fromFile(job.path);
    return totalOfScattered(job, (position, length) => io.readAt(position, length));
  }),
  'readAt() of a FileHandle': ours(async ({ ChunkedIO }, job) => {
    const file = await open(job.path);
    const io = await ChunkedIO.fromFile(file);
    return totalOfScattered(job, (position, length) => io.readAt(position, length)).finally(() =>
      file.close(),
    );
  }),
  async 'FileHandle.read()'() {
    return async (job) => {
      const file = await open(job.path);
      const readAt = async (position, length) =>
        (await file.read(Buffer.allocUnsafe(length), 0, length, position)).buffer;
      return totalOfScattered(job, readAt).finally(() => file.close());
    };
  },
};
