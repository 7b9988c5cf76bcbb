// Facts of one version are never applied to another, and a login page never replaces a file.
import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { SourceChangedError, download, open } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, failure, fileOf, folder, noise, sha256, using } from '../support/data.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

/** Answers ranges with status 200 and no Content-Range. */
function unlabelled(request, response, content, etag) {
  const [from, to] = request.headers.range?.match(/\d+/g).map(Number) ?? [0, Infinity];
  const body = content.subarray(from, to + 1);
  response.writeHead(200, { etag, 'content-length': body.length }).end(body);
}

describe.each([
  [
    'no total',
    (request, response, content, etag) => sendFile(request, response, content, { etag, total: '*' }),
  ],
  ['no label', unlabelled],
  [
    'no ranges and no length',
    (request, response, content, etag) =>
      sendFile(request, response, content, { etag, ranges: false, chunked: true }),
  ],
])('on a server with %s', (_, answer) => {
  test.each([
    [2000, 150_000],
    [2000, 60_000],
    [50_000, 150_000],
    [99_999, 100_001],
  ])('%i saved bytes of 100,000 don’t shape a new version of %i', async (breakAfter, length) => {
    const content = noise(length, 2);
    const { url } = await serve((request, response, index) =>
      index
        ? answer(request, response, content, '"2"')
        : sendFile(request, response, noise(100_000), { breakAfter }),
    );
    const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    await failure(download(url, place));
    expectBytes(await saved(url, place), content);
  });
});

test.each(['"2"', null])(
  'the end of a file is not found by the length of the version before, with ETag %s',
  async (etag) => {
    const [old, longer] = [noise(MiB), noise(MiB + 99, 2)];
    const { url } = await serveFile(old, (index) =>
      index ? { content: longer, etag, total: '*' } : { ranges: false, etag: etag && '"1"' },
    );
    expectBytes(await readPart(url, -22), old.subarray(-22));
  },
);

test('the end of a file is not found by the length of another URL’s file with the same ETag', async () => {
  const [old, longer] = [noise(MiB), noise(MiB + 99, 2)];
  const start = () =>
    serveFile(old, (index, { url }) =>
      url === '/other'
        ? { content: longer, total: '*' }
        : index
          ? { status: 302, headers: { location: '/other' } }
          : { ranges: false },
    );
  expectBytes(await readPart((await start()).url, -22), old.subarray(-22));
  const io = using(await open((await start()).url));
  expectBytes(await io.readAt(MiB - 22, 99), old.subarray(-22));
});

const bytes = noise(2 * MiB);
const PAGE = '<!DOCTYPE html><title>Log in</title>';
const HTML = { 'content-type': 'text/html; charset=utf-8' };
const page = (more) => ({ content: PAGE, etag: null, ranges: false, headers: HTML, ...more });
const PAGES = {
  'in place': () => page(),
  'with no length': () => page({ chunked: true }),
  'with an ETag and ranges': () => page({ etag: '"page"', ranges: true }),
  'of the file’s own length': () => page({ content: PAGE.padEnd(bytes.length) }),
  'behind a redirect': ({ url }) =>
    url === '/login' ? page() : { status: 302, headers: { location: '/login' } },
};
const checksum = `sha256:${sha256(bytes)}`;

describe.each(Object.keys(PAGES))('a login page %s', (kind) => {
  test.each([
    [{}, {}],
    [{ etag: null }, {}],
    [{}, { connections: 3 }],
    [{}, { checksum }],
    [{ etag: null }, { checksum }],
  ])('does not replace the destination in mid-download, with %j and %j', async (style, options) => {
    const { url } = await serveFile(bytes, (index, request) =>
      index ? PAGES[kind](request) : { ...style, breakAfter: 600 * KiB },
    );
    const destination = fileOf('good');
    const error = await failure(download(url, { destination, ...options }));
    expect([error.constructor, error.message]).toEqual([
      SourceChangedError,
      expect.stringContaining('login page'),
    ]);
    expect([readFileSync(destination, 'utf8'), readdirSync(dirname(destination))]).toEqual([
      'good',
      ['file.bin'],
    ]);
  });

  test.each([{}, { checksum }, { connections: 3 }])(
    'leaves the saved bytes for the call after it, with %j',
    async (options) => {
      let loggedIn = true;
      const server = await serveFile(bytes, (index, request) =>
        index === 0 ? { breakAfter: 600 * KiB } : loggedIn ? {} : PAGES[kind](request),
      );
      const place = { directory: folder(), resume: true, ...options };
      loggedIn = false;
      for (let call = 0; call < 2; call++)
        await expect(download(server.url, place)).rejects.toThrow(/delete .*\.part and .*\.part\.json/);
      loggedIn = true;
      const before = server.requests.length;
      expectBytes(await saved(server.url, place), bytes);
      expect([server.ranges()[before], readdirSync(place.directory)]).toEqual([
        `bytes=${596 * KiB}-${bytes.length - 1}`,
        ['download'],
      ]);
    },
  );

  test('is a SourceChangedError for a reader', async () => {
    const { url } = await serveFile(bytes, (index, request) =>
      index ? PAGES[kind](request) : { breakAfter: MiB },
    );
    await expect(read(url)).rejects.toThrow(SourceChangedError);
  });
});

describe('an HTML page is the new version', () => {
  const oldPage = `\ufeff\n<html>${'x'.repeat(9000)}`;
  const changing = (first) => serveFile('', (index) => (index ? page() : { breakAfter: 5000, ...first }));

  test('where the old one had that type', async () => {
    expect(String(await saved((await changing({ content: bytes, headers: HTML })).url))).toBe(PAGE);
  });

  test.each([
    ['where the saved bytes start as HTML', oldPage, {}, () => {}],
    ['where the checksum says so', bytes, { checksum: `sha256:${sha256(PAGE)}` }, () => {}],
    [
      'once the saved files are deleted',
      bytes,
      {},
      (path) => ['.part', '.part.json'].forEach((end) => rmSync(path + end)),
    ],
  ])('%s', async (_, content, options, prepare) => {
    const { url } = await changing({ content });
    const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    await failure(download(url, place));
    prepare(place.destination);
    expect(String(await saved(url, { ...place, ...options }))).toBe(PAGE);
    expect(readdirSync(dirname(place.destination))).toEqual(['file']);
  });
});

test.each([{ ranges: false }, {}])(
  'a part under the caller’s own stale If-Range is refused, with %j',
  async (style) => {
    const [then, now] = ['Sun, 06 Nov 1994 08:49:37 GMT', 'Mon, 07 Nov 1994 08:49:37 GMT'];
    const { url } = await serveFile('abcdef', { ...style, etag: '"2"', headers: { 'last-modified': now } });
    const under = (value, from = 1) => readPart(url, from, undefined, { headers: { 'if-range': value } });
    for (const stale of ['"1"', then])
      for (const from of [1, -2, 6]) await expect(under(stale, from)).rejects.toThrow(SourceChangedError);
    for (const current of ['"2"', now]) expect(String(await under(current))).toBe('bcdef');
  },
);

test('a part under the caller’s own If-Range is refused if its 200 has no validator to confirm it', async () => {
  const { url } = await serveFile('abcdef', { etag: null, ranges: false });
  await expect(readPart(url, 1, 2, { headers: { 'if-range': '"1"' } })).rejects.toThrow(SourceChangedError);
});

test.each([{ status: 403 }, { ranges: false }])(
  'saved bytes outlast a call in which ranges get %j, and the file is cut',
  async (fault) => {
    let call = 0;
    const server = await serveFile(
      bytes,
      (_, { headers }) => [{ breakAfter: MiB }, { ...(headers.range && fault), breakAfter: 999 }][call],
    );
    const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    for (; call < 2; call++) await failure(download(server.url, place));
    expectBytes(await saved(server.url, place), bytes);
    expect(server.ranges().at(-1)).toBe(`bytes=${MiB - 4 * KiB}-${bytes.length - 1}`);
  },
);

describe('a file that has always been labelled text/html, is cut under resume, and then changes', () => {
  const CSV = Buffer.from('id,name\n'.repeat(9999));

  async function afterCut(old, next, { breakAfter = 9 * KiB, editState = (text) => text, ...options } = {}) {
    const server = await serveFile(old, (index) => ({
      headers: HTML,
      ...(index === 0
        ? { breakAfter }
        : { etag: '"2"', ...(typeof next === 'function' ? next(index) : next) }),
    }));
    const place = { destination: fileOf('good'), resume: true };
    await failure(download(server.url, { ...place, retries: 0 }));
    const state = `${place.destination}.part.json`;
    writeFileSync(state, editState(readFileSync(state, 'utf8')));
    return saved(server.url, { ...place, ...options });
  }

  test.each([
    ['a CSV', CSV, Buffer.from('id,name\n1,Ada\n'), {}],
    ['a zip', noise(99 * KiB), noise(MiB, 2), {}],
    ['a zip, on several connections', noise(99 * KiB), noise(MiB, 2), { connections: 3 }],
    ['a zip, with a checksum', noise(99 * KiB), bytes, { checksum }],
    ['an empty file', CSV, Buffer.alloc(0), {}],
    [
      'HTML that was cut inside its first tag',
      Buffer.from(PAGE.repeat(9)),
      Buffer.from(PAGE),
      { breakAfter: 3 },
    ],
  ])('is the new file, where it is %s', async (_, old, content, options) => {
    expectBytes(await afterCut(old, { content }, options), content);
  });

  test.each([
    ['in place', page()],
    ['compressed', page({ content: gzipSync(PAGE), headers: { ...HTML, 'content-encoding': 'gzip' } })],
    ['cut inside its first tag', (index) => page({ breakAfter: index <= 3 ? 3 : undefined })],
  ])('is still refused for a login page that is %s', async (_, next) => {
    await expect(afterCut(CSV, next)).rejects.toThrow(/login page/);
  });

  test('is refused under a state that does not say how it was labelled', async () => {
    const editState = (text) => JSON.stringify({ ...JSON.parse(text), type: undefined });
    await expect(afterCut(CSV, { content: noise(99) }, { editState })).rejects.toThrow(/login page/);
  });
});
