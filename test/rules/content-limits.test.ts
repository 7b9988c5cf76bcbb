// The limits on content hold for every kind of reader and of upload.
import { gzipSync } from 'node:zlib';
import { ChunkedIO, TooLargeError, createClient, download, open, part, uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { collect, failure, fileOf, using } from '../support/data.js';
import { serveFile, serveStore } from '../support/servers.js';

const LONGEST = 100;
/** The long line is not the first, so that it is already in the buffer when its turn comes. */
const TEXT = Buffer.from(`a\nb\n${'x'.repeat(LONGEST)}\n`);

const urlOf = async (faults) => (await serveFile(TEXT, faults)).url;

/** Each gives a reader on `TEXT`, under the options. */
const READERS = [
  ['a stream', (options) => new ChunkedIO([TEXT], options)],
  ['a stream with no cache', (options) => new ChunkedIO([TEXT], { ...options, rewindable: false })],
  ['open()', async (options) => open(await urlOf(), options)],
  ['open() with no length', async (options) => open(await urlOf({ chunked: true }), options)],
  ['a probe of the end', async (options) => open(await urlOf(), { ...options, probe: -10 })],
  ["a client's open()", async (options) => using(createClient(options)).open(await urlOf())],
  ['part() of a URL', async (options) => part(await urlOf(), 0, 999, options)],
  [
    'part() of a URL that is read through',
    async (options) => part(await urlOf({ chunked: true, ranges: false }), 0, 999, options),
  ],
  ['part() of a file', (options) => part(fileOf(TEXT), 0, 999, options)],
  ['part() of a reader', (options) => part(using(new ChunkedIO([TEXT])), 0, 999, options)],
  ['a downloaded file', async (options) => using(await download(await urlOf())).open(options)],
  ['decompressed(), by inheritance', (options) => new ChunkedIO([gzipSync(TEXT)], options).decompressed()],
];
const SLICE = [
  'a slice',
  async (options) =>
    (
      await using(new ChunkedIO([TEXT], options))
        .slices({ bytes: 999 })
        .next()
    ).value,
];

/** The limit lets exactly `fits` through. */
async function expectLimit(fits, attempt) {
  await attempt(fits);
  expect(await failure(attempt(fits - 1))).toBeInstanceOf(TooLargeError);
}

test.each(READERS)('maxSize holds for %s', (_, make) =>
  expectLimit(TEXT.length, async (maxSize) => using(await make({ maxSize })).read()),
);

const thrice = (step) => step().then(step).then(step);

describe.each([
  ['gets()', (io) => thrice(() => io.gets())],
  ['gets() with a separator', (io) => thrice(() => io.gets({ separator: '\n' }))],
  ['lines()', (io) => collect(io.lines())],
  ['eachLine()', (io) => io.eachLine(() => {})],
  ['lineBatches()', (io) => collect(io.lineBatches(2))],
  ['readUntil()', (io) => thrice(() => io.readUntil('\n'))],
])('maxLineLength holds for %s', (_, readLine) => {
  test.each([...READERS, SLICE])('of %s', (_, make) =>
    expectLimit(LONGEST, async (maxLineLength) => readLine(using(await make({ maxLineLength })))),
  );
});

const TEN = Buffer.from('0123456789');
const listed = ({ url }) =>
  [0, 1, 2, 3, 4].map((at) => ({ url: `${url}/${at + 1}`, from: at * 2, to: at * 2 + 1 }));

describe.each([
  ['bytes', () => TEN, true],
  ['a file', () => fileOf(TEN), true],
  ['a stream', () => [TEN], false],
  ['a reader of unknown size', () => using(new ChunkedIO([TEN])), false],
])('an upload of %s', (_, source, sizeIsKnown) => {
  test.each([
    ['maxParts', 5, 'a function', ({ sign }) => sign],
    ['maxParts', 5, 'a list', listed],
    ['maxSize', 10, 'a function', ({ sign }) => sign],
    ['maxSize', 10, 'a list', listed],
  ])('keeps to %s, at %d, with %s', async (option, fits, _, targetsAt) => {
    let store;
    await expectLimit(fits, async (limit) => {
      store = await serveStore();
      const partSize = targetsAt === listed ? undefined : 2;
      await uploadParts(source(), targetsAt(store), { partSize, concurrency: 1, [option]: limit });
    });
    expect(store.requests.length).toBeLessThanOrEqual(sizeIsKnown ? 0 : 4);
  });
});
