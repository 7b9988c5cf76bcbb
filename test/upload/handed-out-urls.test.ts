// One URL for the whole source, lists of only some parts, and URLs that are renewed.
import { Readable } from 'node:stream';
import {
  ChunkedIO,
  SizeMismatchError,
  TooLargeError,
  UploadError,
  createClient,
  open,
  uploadParts,
} from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, MiB, expectBytes, failure, fileOf, noise, sha256, split, using } from '../support/data.js';
import { serveFile, serveStore } from '../support/servers.js';

const SOURCES = {
  'a file': (bytes) => fileOf(bytes),
  bytes: (bytes) => bytes,
  'a stream': (bytes) => Readable.from(split(bytes, [70_001])),
  'a reader of unknown size': (bytes) => using(new ChunkedIO(split(bytes, [70_001]))),
  'a remote reader': async (bytes) => using(await open((await serveFile(bytes)).url)),
  'a remote reader with no cache': async (bytes) => open((await serveFile(bytes)).url, { rewindable: false }),
};

describe.each(Object.keys(SOURCES))('from %s', (kind) => {
  test.each([0, 9 * MiB])(
    'a bare URL gets one PUT of all %i bytes, with its length, digest and retries',
    async (size) => {
      const bytes = noise(size);
      const store = await serveStore(({ response, index }) => index === 0 && response.writeHead(500).end());
      const onProgress = vi.fn();
      const options = { checksum: 'sha256', partSize: 9, onProgress };
      const parts = await uploadParts(await SOURCES[kind](bytes), new URL(`${store.url}/1`), options);
      const checksum = Buffer.from(sha256(bytes), 'hex').toString('base64');
      expect(parts).toMatchObject([{ number: 1, from: 0, to: size - 1, size, checksum, etag: '"part-1"' }]);
      expect(store.requests.map(({ headers }) => headers['content-length'])).toEqual([`${size}`, `${size}`]);
      expect(onProgress.mock.lastCall[0].transferred).toBe(size);
      expectBytes(store.joined(), bytes);
    },
  );

  describe.each([
    ['with no limit', () => uploadParts],
    ['under maxConnections', () => using(createClient({ maxConnections: 2 })).uploadParts],
  ])('%s', (_, uploader) => {
    const bytes = noise(MiB);
    const entry = (store, number) => ({
      number,
      from: (number - 1) * 100_000,
      to: number * 100_000 - 1,
      url: `${store.url}/${number}`,
    });

    test.each([[[2, 3, 7]], [[1, 11]], [[]]])(
      'a partial list of parts %j sends and counts only those',
      async (numbers) => {
        const [store, onProgress] = [await serveStore(), vi.fn()];
        const list = numbers.map((number) => entry(store, number));
        const parts = await uploader()(await SOURCES[kind](bytes), list, { partial: true, onProgress });
        const expected = list.map(({ from, to }) => bytes.subarray(from, to + 1));
        expect(parts.map(({ number, from, size }) => [number, from, size])).toEqual(
          list.map(({ number, from }, index) => [number, from, expected[index].length]),
        );
        expectBytes(store.joined(), Buffer.concat(expected));
        const { transferred, total = transferred } = onProgress.mock.lastCall[0];
        expect([transferred, total]).toEqual([store.joined().length, store.joined().length]);
      },
    );

    test('a partial list that starts past the end stores nothing there', async () => {
      const store = await serveStore();
      const error = await failure(
        uploader()(await SOURCES[kind](bytes), [entry(store, 12)], { partial: true }),
      );
      expect([error instanceof RangeError || error instanceof SizeMismatchError, store.requests]).toEqual([
        true,
        [],
      ]);
      expect(error.message).toContain(`${MiB}`);
    });
  });
});

test('a bare URL keeps to maxSize, and is checked before anything is read', async () => {
  const store = await serveStore();
  await expect(uploadParts([noise(KiB)], `${store.url}/1`, { maxSize: 99 })).rejects.toThrow(TooLargeError);
  await expect(uploadParts([noise(KiB)], 'store/1')).rejects.toThrow(/must start with http/);
  expect(store.requests).toEqual([]);
});

test.each([
  ['no number', [{ from: 0, to: 1 }], true, /targets\[0\].number must be/],
  ['a number of 0', [{ number: 0, from: 0, to: 1 }], true, /number must be an integer of at least 1/],
  [
    'a repeated number',
    [
      { number: 2, from: 0, to: 1 },
      { number: 2, from: 4, to: 5 },
    ],
    true,
    /targets\[1\].number.*repeat/,
  ],
  [
    'an overlap',
    [
      { number: 1, from: 0, to: 3 },
      { number: 2, from: 3, to: 5 },
    ],
    true,
    /overlap/,
  ],
  [
    'ranges out of order',
    [
      { number: 1, from: 4, to: 5 },
      { number: 2, from: 0, to: 1 },
    ],
    true,
    /ascend.*overlap/,
  ],
  ['an empty range', [{ number: 1, from: 0, to: -1 }], true, /to must be/],
  [
    'a gap, and no partial',
    [
      { from: 0, to: 1 },
      { from: 4, to: 5 },
    ],
    undefined,
    /gap.*partial: true/,
  ],
  ['only the first parts, and no partial', [{ from: 0, to: 1 }], undefined, /partial: true/],
])('a list with %s is refused before anything is sent', async (_, ranges, partial, message) => {
  const store = await serveStore();
  const list = ranges.map((range) => ({ ...range, url: `${store.url}/1` }));
  await expect(uploadParts(Buffer.from('abcdef'), list, { partial })).rejects.toThrow(message);
  expect(store.requests).toEqual([]);
});

test('a partial list that reaches the source’s end ignores a completed part with a higher number', async () => {
  const { url } = await serveStore();
  const list = [{ number: 2, from: 3, to: 5, url: `${url}/2` }];
  const options = { partial: true, completed: [{ number: 8, size: 3 }] };
  expect(await uploadParts(Buffer.from('abcdef'), list, options)).toMatchObject([{ number: 2, size: 3 }]);
});

test('without partial, a listed number is ignored', async () => {
  const { url } = await serveStore();
  expect(await uploadParts(Buffer.from('a'), [{ number: 7, from: 0, to: 0, url: `${url}/1` }])).toMatchObject(
    [{ number: 1 }],
  );
});

test('a partial upload that fails goes on from its completed parts, and leaves other records alone', async () => {
  let refusing = true;
  const store = await serveStore(
    ({ number, response }) => refusing && number === 5 && response.writeHead(404).end(),
  );
  const list = [2, 5].map((number) => ({
    number,
    from: number - 1,
    to: number - 1,
    url: `${store.url}/${number}`,
  }));
  const options = { partial: true, concurrency: 1 };
  const error = await failure(uploadParts(Buffer.from('abcdef'), list, options));
  expect([error.constructor, error.part, error.completed]).toMatchObject([
    UploadError,
    5,
    [{ number: 2, from: 1 }],
  ]);
  refusing = false;
  const completed = [{ number: 1, size: 1 }, ...error.completed, { number: 6, size: 1 }];
  const parts = await uploadParts(Buffer.from('abcdef'), list, { ...options, completed });
  expect([parts.map(({ number }) => number), store.requests.length, store.texts()]).toEqual([
    [2, 5],
    3,
    ['b', 'e'],
  ]);
});

test('a listed function is asked on every try, and a fixed URL beside it is not tried again when it is refused', async () => {
  const store = await serveStore(
    ({ request, response }) => request.url.endsWith('try=1') && response.writeHead(403).end(),
  );
  const url = vi.fn((part) => ({ url: store.sign(part), headers: { b: 'new' } }));
  const renewed = { from: 0, to: 1, url, headers: { a: 'listed', b: 'listed' } };
  await uploadParts(Buffer.from('ab'), [renewed]);
  expect(url.mock.calls.map(([part]) => part)).toMatchObject(
    [1, 2].map((attempt) => ({ number: 1, from: 0, to: 1, size: 2, attempt })),
  );
  expect(store.requests.at(-1).headers).toMatchObject({ a: 'listed', b: 'new' });
  const fixed = { from: 2, to: 2, url: `${store.url}/2?try=1` };
  expect(await failure(uploadParts(Buffer.from('abc'), [renewed, fixed], { concurrency: 1 }))).toMatchObject({
    part: 2,
  });
  expect(store.requests.filter(({ url }) => url.startsWith('/2'))).toHaveLength(1);
});

describe('parts that would overwrite each other', () => {
  async function warningsOf(target, options, faults) {
    const store = await serveStore(faults);
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    await uploadParts(Buffer.from('abcd'), (part) => target(`${store.url}/1?signature=secret`, part), {
      partSize: 1,
      ...options,
    });
    return warn.mock.calls.map(([message]) => message);
  }

  test.each([{}, { checksum: 'md5' }])('get one warning that shows no query, with %j', async (options) => {
    const warnings = await warningsOf((url) => url, options);
    expect(warnings).toEqual([expect.stringContaining('pass the URL itself')]);
    expect(warnings[0]).not.toContain('secret');
  });

  test.each([
    ['go one at a time', (url) => url, { concurrency: 1 }],
    ['go by another method', (url) => url, { method: 'PATCH' }],
    ['have headers of their own', (url, { from }) => ({ url, headers: { 'x-offset': from } }), {}],
    ['are one part that is tried again', (url, { number }) => `${url}${number}`, {}],
  ])('are not warned of where they %s', async (_, target, options) => {
    expect(
      await warningsOf(
        target,
        options,
        ({ response, index }) => index === 0 && response.writeHead(500).end(),
      ),
    ).toEqual([]);
  });
});
