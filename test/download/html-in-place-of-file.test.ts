// When an HTML page that comes in place of a file is refused, and what the refusal says.
import { readFileSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { SourceChangedError, TooLargeError, download } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, MiB, failure, fileOf, noise, sha256 } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const BYTES = noise(20 * KiB);
const PAGE = '<!DOCTYPE html><title>Log in</title>';
const HTML = { 'content-type': 'text/html' };

/** Its first reply is cut. Every later one is a page. */
const serveFileThenPage = (first, later) =>
  serveFile(BYTES, (index) =>
    index === 0 ? { breakAfter: 9 * KiB, ...first } : { content: PAGE, etag: '"2"', headers: HTML, ...later },
  );

describe('a login page in mid-download', () => {
  async function errorWith(options, later) {
    const [destination, { url }] = [fileOf('good', 'file'), await serveFileThenPage({}, later)];
    const signed = `${url.replace('//', '//user:SECRET@')}/file?token=SECRET`;
    const error = await failure(download(signed, { destination, ...options }));
    expect([readFileSync(destination, 'utf8'), readdirSync(dirname(destination))]).toEqual([
      'good',
      ['file'],
    ]);
    return error;
  }

  test('is not vouched for by a checksum that has no expected value', async () => {
    expect(await errorWith({ checksum: { algorithm: 'sha256' } })).toBeInstanceOf(SourceChangedError);
  });

  test.each([{}, { checksum: `sha256:${sha256(BYTES)}` }])(
    'is refused in words that show neither the query nor the password, with %j',
    async (options) => {
      const { message, stack } = await errorWith(options);
      expect(message).toMatch(/\/file.* now sends an HTML page/);
      expect(message + stack).not.toContain('SECRET');
    },
  );

  test('keeps its own error if it fails before the checksum can judge it', async () => {
    const options = { checksum: `sha256:${sha256(BYTES)}`, maxSize: BYTES.length };
    const longPage = { content: PAGE.padEnd(2 * BYTES.length), ranges: false, chunked: true };
    expect(await errorWith(options, longPage)).toBeInstanceOf(TooLargeError);
  });
});

describe('a page that comes in place of saved bytes', () => {
  async function resumeAfter(start, encoding = 'utf8') {
    const content = Buffer.from(start.padEnd(BYTES.length), encoding);
    const { url } = await serveFileThenPage({ content });
    const options = { destination: fileOf('good'), resume: true, retries: 0 };
    await failure(download(url, options));
    return readFileSync((await download(url, options)).path, 'utf8');
  }

  test.each([
    ['\ufeff<html>', 'utf8'],
    ['\ufeff<html>', 'utf16le'],
    ['<?xml version="1.0"?>\n<html>', 'utf8'],
    ['<!-- a comment -->', 'utf8'],
  ])('is the new version where they start as HTML does: %j in %s', async (start, encoding) => {
    expect(await resumeAfter(start, encoding)).toBe(PAGE);
  });

  test.each(['<archive>', '<?xml version="1.0"?><project>', 'see <html>', ''])(
    'is refused where they start with %j',
    async (start) => {
      await expect(resumeAfter(start)).rejects.toThrow(/login page/);
    },
  );
});

test('a page that only the checksum can vouch for is fetched on one connection', async () => {
  const content = PAGE.padEnd(MiB);
  const { url, ranges } = await serveFileThenPage({}, { content });
  const options = { destination: fileOf('good'), resume: true, retries: 0 };
  await failure(download(url, options));
  const { size } = await download(url, { ...options, connections: 4, checksum: `sha256:${sha256(content)}` });
  expect([size, ranges().slice(2).filter(Boolean)]).toEqual([MiB, []]);
});
