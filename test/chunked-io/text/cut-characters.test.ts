// Text in a part that was cut at a byte offset.
import { ChunkedIO, DecodeError, part } from 'chunked-io';
import { expect, test } from 'vitest';
import { failure, fileOf, using } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

const text = Buffer.from('a€b\n😀c\n');

test.each([
  ['bytes', () => text],
  ['a file', () => fileOf(text)],
  ['a URL', async () => (await serveFile(text)).url],
  ['a URL of unknown length', async () => (await serveFile(text, { ranges: false, chunked: true })).url],
])('a part of %s that starts inside a character says so, and how to go on', async (_, make) => {
  const io = using(await part(await make(), 2));
  const error = await failure(io.gets());
  expect(error).toBeInstanceOf(DecodeError);
  expect(error.message).toMatch(/starts inside a character.*readUntil/);
  expect(error.message).not.toContain('windows-1252');
  await io.readUntil('\n');
  expect(await io.gets()).toBe('😀c\n');
});

test('a part of UTF-16, a slice of bytes and a part’s end each say when they cut a character', async () => {
  const wide = using(await part(Buffer.from('😀c\n', 'utf16le'), 2, undefined, { encoding: 'utf-16le' }));
  await expect(wide.gets()).rejects.toThrow(/starts inside a character/);
  const slices = using(new ChunkedIO(text)).slices({ bytes: 2 });
  await expect((await slices.next()).value.gets()).rejects.toThrow(/end inside a character/);
  await expect((await slices.next()).value.gets()).rejects.toThrow(/starts inside a character/);
  await expect(using(await part(text, 0, 2)).gets()).rejects.toThrow(/end inside a character/);
});

test('a whole source that starts with a continuation byte gets the hint about code pages', async () => {
  await expect(using(await part(text.subarray(2), 0)).gets()).rejects.toThrow(/windows-1252/);
});
