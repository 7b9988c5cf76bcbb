// The library changes nothing that is global, or that belongs to its caller.
import { createReadStream } from 'node:fs';
import { inspect } from 'node:util';
import { ChunkedIO, open } from 'chunked-io';
import { expect, test } from 'vitest';
import { MiB, collect, failure, fileOf, noise, using } from './support/data.js';
import { deadUrl } from './support/servers.js';

test('a caller’s file stream keeps its high-water mark', async () => {
  const stream = createReadStream(fileOf(noise(2 * MiB)));
  const before = stream.readableHighWaterMark;
  await collect(using(new ChunkedIO(stream, { rewindable: false })));
  expect(stream.readableHighWaterMark).toBe(before);
});

test('a dispatcher’s error is left as it is, and ours has a cleaned copy as its cause', async () => {
  class MockError extends Error {}
  const theirs = Object.assign(new MockError('no mock for /?token=SECRET'), { code: 'MOCK', data: 'SECRET' });
  const before = inspect(theirs);
  const dispatcher = { dispatch: (_, handler) => handler.onResponseError(undefined, theirs) };
  const ours = await failure(open(await deadUrl(), { dispatcher, retries: 0 }));
  expect(inspect(theirs)).toBe(before);
  expect(inspect(ours, { depth: 9 })).not.toContain('SECRET');
  expect([ours.cause instanceof MockError, ours.cause.code]).toEqual([true, 'MOCK']);
});
