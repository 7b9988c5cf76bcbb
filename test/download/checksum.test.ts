// A download's checksum: its forms, and the joins that it vouches for.
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ChecksumError, download } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read, saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, failure, folder, noise, sha256, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { runProgram } from '../support/processes.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };
const REST = `bytes=${596 * KiB}-${bytes.length - 1}`;
const checksum = `sha256:${sha256(bytes)}`;
const digestOf = (algorithm, encoding, content = 'abc') =>
  createHash(algorithm).update(content).digest(encoding);
const DIGEST_HASH = sha256(JSON.stringify(['checksum', 'sha256', sha256(bytes)]));
/** The same length, and the same bytes wherever two replies overlap. */
const subtlyWrong = Buffer.concat([noise(9, 1), bytes.subarray(9, -9), noise(9, 1)]);

test.each([
  (content) => `sha256:${digestOf('sha256', 'hex', content)}`,
  (content) => ` SHA256:${digestOf('sha256', 'hex', content).toUpperCase()}\n`,
  (content) => `sha3-256:${digestOf('sha3-256', 'hex', content)}`,
  (content) => `Sha512-${digestOf('sha512', 'base64', content)}`,
  (content) => `sha1-${digestOf('sha1', 'base64')} sha384-${digestOf('sha384', 'base64', content)}?option`,
])('a checksum may be a string (%#)', async (textFor) => {
  const { url } = await serveFile('abc');
  expect(using(await download(url, { checksum: textFor('abc') })).checksum).toMatch(/^[\da-f]{64,}$/);
  await expect(download(url, { checksum: textFor('abd') })).rejects.toThrow(ChecksumError);
});

test.each([
  ['', /sha256:HEX/],
  [sha256('abc'), /sha256:HEX/],
  ['sha256:', /the 32 bytes/],
  ['sha256:abcd', /the 32 bytes/],
  [`sha512:${sha256('abc')}`, /the 64 bytes/],
  [`sha257:${sha256('abc')}`, /a hash of node:crypto/],
  ['sha256-***', /the 32 bytes/],
])('the checksum %j is refused before any request', async (text, message) => {
  const server = await serveFile('abc');
  await expect(download(server.url, { checksum: text })).rejects.toThrow(message);
  expect(server.requests).toEqual([]);
});

test('a digest under a name that is ignored gets a warning', async () => {
  const { url } = await serveFile('abc');
  const { stderr } = await runProgram(`
    for (const options of [{ integrity: 'x' }, { sha256: 'x' }, { checksum: { algorithm: 'md5', value: 'x' } }])
      await (await lib.download('${url}', options)).delete();`);
  expect(stderr.match(/ignores the option \S+ write checksum/g)).toHaveLength(3);
});

describe.each([
  ['no validator', () => ({ etag: null })],
  ['a weak ETag', () => ({ etag: 'W/"1"' })],
  ['an ETag for each reply', (index, { headers }) => ({ etag: `"${index}"`, ranges: !headers['if-range'] })],
])('on a server with %s, the checksum', (_, style) => {
  const start = (first) =>
    serveFile(bytes, (index, request) => ({ ...style(index, request), ...(index === 0 && first) }));

  test('lets a cut be resumed, and connections be used', async () => {
    const server = await start(CUT);
    expectBytes(await saved(server.url, { checksum }), bytes);
    expect(server.ranges()).toEqual([undefined, REST]);
    expectBytes(
      await saved((await start({ stallAfter: MiB })).url, { checksum, connections: 4, readTimeout: 0 }),
      bytes,
    );
  });

  test('that fails after a join costs one plain start, and no retry', async () => {
    const server = await start({ ...CUT, content: subtlyWrong });
    const { decisions, options } = listening();
    expectBytes(await saved(server.url, { ...options, checksum, retries: 1 }), bytes);
    expect([server.ranges(), decisions()]).toEqual([
      [undefined, REST, undefined],
      expect.arrayContaining(['restart checksum-mismatch']),
    ]);
  });

  test('that fails again is the error', async () => {
    const server = await serveFile(subtlyWrong, (index, request) => ({
      ...style(index, request),
      ...(!request.headers.range && CUT),
    }));
    const destination = join(folder(), 'file');
    await expect(download(server.url, { checksum, destination, resume: true })).rejects.toThrow(
      ChecksumError,
    );
    expect([server.requests.length, readdirSync(dirname(destination))]).toEqual([4, []]);
  });

  test('does not excuse another length', async () => {
    const server = await start({ ...CUT, content: Buffer.concat([bytes, noise(9)]) });
    const { decisions, options } = listening();
    expectBytes(await saved(server.url, { ...options, checksum }), bytes);
    expect(decisions()).toContain('restart source-changed');
  });
});

describe('across calls', () => {
  const MIRRORS = { a: '"a"', b: '"b"', bare: null };

  /** Each call but the last is cut. Resolves with the state's validator after each, and the last one's first range. */
  async function callsTo(...calls) {
    const place = { destination: join(folder(), 'file'), resume: { key: 'file' }, retries: 0 };
    const validators = [];
    for (const [index, call] of calls.entries()) {
      const [mirror, withChecksum] = call.split(' with ');
      const last = index === calls.length - 1;
      const server = await serveFile(bytes, { etag: MIRRORS[mirror], ...(!last && CUT) });
      const result = saved(server.url, { ...place, ...(withChecksum && { checksum }) });
      if (last) {
        expectBytes(await result, bytes);
        return {
          onDigest: validators.map((hash) => hash === DIGEST_HASH),
          resumed: server.ranges().at(-1) !== undefined,
        };
      }
      await failure(result);
      validators.push(JSON.parse(readFileSync(`${place.destination}.part.json`, 'utf8')).validator);
    }
  }

  test.each([
    [['a', 'a with checksum'], [false], true],
    [['a with checksum', 'a'], [false], true],
    [['a', 'b'], [false], false],
    [['a with checksum', 'b'], [false], false],
    [['a', 'b with checksum'], [false], true],
    [['a', 'bare with checksum'], [false], true],
    [['bare with checksum', 'bare with checksum'], [true], true],
    [['bare with checksum', 'a with checksum'], [true], true],
    [['bare with checksum', 'bare'], [true], false],
    [['bare with checksum', 'a'], [true], false],
    [['a', 'b with checksum', 'a'], [false, true], false],
    [['a', 'b with checksum', 'b'], [false, true], false],
    [['a', 'b with checksum', 'a with checksum', 'a'], [false, true, true], false],
    [['a', 'b with checksum', 'a with checksum'], [false, true], true],
  ])(
    '%j leave states that rest on the digest %j, and the last resumes: %s',
    async (calls, onDigest, resumed) => {
      expect(await callsTo(...calls)).toEqual({ onDigest, resumed });
    },
  );

  test('a join within a call marks the state too, also where the call then meets another version', async () => {
    const replies = [
      CUT,
      { ...CUT, etag: '"2"' },
      { content: 'new' },
      { content: 'new', headers: { 'content-type': 'text/html' } },
    ];
    const { url } = await serveFile(bytes, (index) => replies[index]);
    const destination = join(folder(), 'file');
    await failure(download(url, { destination, resume: true, checksum }));
    expect(JSON.parse(readFileSync(`${destination}.part.json`, 'utf8'))).toMatchObject({
      version: 1,
      validator: DIGEST_HASH,
    });
  });

  test('a mirror’s other bytes are thrown away, and the file is fetched plainly', async () => {
    const place = { destination: join(folder(), 'file'), resume: { key: 'file' }, retries: 0 };
    await failure(download((await serveFile(subtlyWrong, CUT)).url, place));
    const server = await serveFile(bytes, { etag: '"2"' });
    expectBytes(await saved(server.url, { ...place, checksum }), bytes);
    expect(server.ranges()).toEqual([REST, undefined]);
  });
});

describe.each([
  ['status 500', (response) => response.writeHead(500).end()],
  ['a reset', (response) => response.destroy()],
])(
  'where there is no validator and every range gets %s, the checksum does not cost the file',
  (_, refuse) => {
    const start = (ranges) =>
      serve((request, response, index) =>
        request.headers.range
          ? refuse(response)
          : sendFile(request, response, bytes, { etag: null, ranges, ...(index === 0 && CUT) }),
      );

    test('in one call', async () => {
      expectBytes(await saved((await start(true)).url, { checksum, retries: 1 }), bytes);
      const server = await start(false);
      expectBytes(await saved(server.url, { checksum }), bytes);
      expect(server.ranges()).toEqual([undefined, REST, undefined]);
    });

    test.each([0, 3])('in a later call with %i retries', async (retries) => {
      const { url } = await start(true);
      const place = { destination: join(folder(), 'file'), resume: true, checksum };
      await failure(download(url, { ...place, retries: 0 }));
      expectBytes(await saved(url, { ...place, retries }), bytes);
    });
  },
);

test.each([
  ['the first of two digests', (good, bad) => `sha256-${good} sha256-${bad}`],
  ['the second of two digests', (good, bad) => `sha256-${bad}\nsha256-${good}`],
  ['options that hold a colon', (good, bad) => `sha256-${bad}?a:b sha256-${good}?ct=x:y?z`],
])('an SRI string matches by %s, in a download and in a reader', async (_, textOf) => {
  const checksum = textOf(digestOf('sha256', 'base64'), digestOf('sha256', 'base64', ''));
  const [right, wrong] = [await serveFile('abc'), await serveFile('abd')];
  expect(using(await download(right.url, { checksum })).checksum).toBe(sha256('abc'));
  expect(String(await read(right.url, { checksum }))).toBe('abc');
  for (const call of [download, read])
    await expect(call(wrong.url, { checksum })).rejects.toThrow(ChecksumError);
});

test('a weaker digest of an SRI string does not stand in for the strongest', async () => {
  const checksum = `sha256-${digestOf('sha256', 'base64')} sha512-${digestOf('sha512', 'base64', '')}`;
  await expect(download((await serveFile('abc')).url, { checksum })).rejects.toThrow(ChecksumError);
});
