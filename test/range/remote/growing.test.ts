// appendOnly on a URL.
import { SourceChangedError, open, part } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read } from '../../support/calls.js';
import { KiB, MiB, expectBytes, noise, using } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

const log = noise(4 * MiB);
const FIRST = 2 * MiB;
const FAR = FIRST - 99;
const appendOnly = true;

const STYLES = {
  'an ETag': (index) => ({ etag: `"${index}"` }),
  'no validator': () => ({ etag: null }),
  'no ranges': (index) => ({ etag: `"${index}"`, ranges: false }),
  'no total': (index) => ({ etag: `"${index}"`, total: '*' }),
  'no length after the first reply': (index) => ({
    etag: `"${index}"`,
    ranges: index === 0,
    chunked: index > 0,
  }),
};

describe.each(Object.keys(STYLES))('a log on a server with %s', (name) => {
  /** It grows with every request, unless `later` has taken its place. */
  const start = (first, later) =>
    serveFile('', (index) => ({
      ...STYLES[name](index),
      content: (index > 0 && later) || log.subarray(0, FIRST + index * 1000),
      ...(index === 0 && first),
    }));

  test.each([1, 3])(
    'is read to the length that it had at first, through a cut, on %i connections',
    async (connections) => {
      const server = await start({ breakAfter: 600 * KiB });
      expectBytes(await read(server.url, { appendOnly, connections }), log.subarray(0, FIRST));
      expect(server.requests.filter(({ headers }) => headers['if-range'])).toEqual([]);
    },
  );

  test('is jumped in', async () => {
    const io = using(await open((await start()).url, { appendOnly }));
    expectBytes(await io.readAt(FAR, 999), log.subarray(FAR, FIRST));
    expectBytes(await io.read(), log.subarray(0, FIRST));
  });

  test.each([
    ['rotated', noise(3 * MiB, 2)],
    ['rotated, and as long as before', noise(FIRST, 2)],
    ['shorter', log.subarray(0, MiB)],
  ])('that is now %s gives no byte of the new one', async (kind, later) => {
    // With no length, only the end of a reply shows that the file is shorter.
    const error = kind === 'shorter' && /no (length|total)/.test(name) ? /./ : SourceChangedError;
    await expect(read((await start({ breakAfter: 600 * KiB }, later)).url, { appendOnly })).rejects.toThrow(
      error,
    );
    const io = using(await open((await start({ breakAfter: 9 * KiB }, later)).url, { appendOnly }));
    await expect(io.readAt(FAR, 9)).rejects.toThrow(error);
  });
});

test('a part of a log is resumed too, and an unchanged validator costs no comparison', async () => {
  const growing = await serveFile('', (index) => ({
    etag: `"${index}"`,
    content: log.subarray(0, FIRST + index),
    ...(index === 0 && { breakAfter: 9 * KiB }),
  }));
  expectBytes(
    await using(await part(growing.url, MiB, undefined, { appendOnly })).read(),
    log.subarray(MiB, FIRST),
  );
  const still = await serveFile(log);
  await using(await open(still.url, { appendOnly })).readAt(FAR, 9);
  expect(still.requests).toHaveLength(2);
});

test.each(['"1"', '"2"'])(
  'without the option, a file that has grown under ETag %s names it',
  async (etag) => {
    const { url } = await serveFile(log, (index) =>
      index ? { etag } : { content: log.subarray(0, FIRST), breakAfter: 9 },
    );
    await expect(read(url)).rejects.toThrow(/grown from 2097152 to 4194304 bytes.*appendOnly/);
  },
);

test.each([
  ['another length', { etag: '"2"', content: noise(FIRST - 1, 2) }],
  ['a bare 416', { status: 416 }],
])('a rotation that a probe meets as %s is not blamed on the cache', async (_, answer) => {
  const rotated = { etag: '"2"', content: noise(MiB, 2) };
  // The probe is answered with the whole log, so it is asked for again as a closed range.
  const replies = [{ ranges: false }, answer];
  const { url } = await serveFile(log.subarray(0, FIRST), (index) => replies[index] ?? rotated);
  const io = using(await open(url, { appendOnly, probe: -KiB, maxCacheSize: KiB }));
  expectBytes(await io.read(), log.subarray(0, FIRST));
  await expect(io.readAt(9 * KiB, 9)).rejects.toThrow(SourceChangedError);
});

describe.each([false, true])('a log with no validator, and chunked: %s', (chunked) => {
  test('takes one request when nothing breaks', async () => {
    const server = await serveFile('abcdef', { etag: null, chunked });
    expect(String(await read(server.url, { appendOnly }))).toBe('abcdef');
    expect(server.requests).toHaveLength(1);
  });

  test('is resumed though its bytes are all alike', async () => {
    const zeros = Buffer.alloc(64 * KiB);
    const server = await serveFile(zeros, (index) => ({
      etag: null,
      ...(index === 0 && { chunked, breakAfter: 9 * KiB }),
    }));
    expectBytes(await read(server.url, { appendOnly }), zeros);
  });
});
