// A store that is busy slows an upload down, and one that is still at work is waited for.
import { UploadError, uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { failure, hurryClock, onClock } from '../support/data.js';
import { serveStore } from '../support/servers.js';

const letters = (count) => Buffer.alloc(count, 'abcdefg');

test.each([429, 503])(
  'a store that takes two parts at a time, and answers the others with %i, gets them all',
  async (status) => {
    let busy = 0;
    const store = await serveStore(async ({ response }) => {
      if (busy === 2) return response.writeHead(status).end();
      busy++;
      await onClock(60);
      busy--;
    });
    await uploadParts(letters(16), store.sign, { partSize: 1, concurrency: 8, retries: 2 });
    expect(store.joined()).toEqual(letters(16));
  },
);

test('every send to a busy store still costs a retry', async () => {
  const store = await serveStore(({ response }) => response.writeHead(503).end());
  await expect(uploadParts(letters(4), store.sign, { partSize: 1, retries: 2 })).rejects.toThrow(UploadError);
  expect(store.requests.filter(({ url }) => /try=[4-9]/.test(url))).toEqual([]);
});

test('an upload speeds up again after the store was busy', async () => {
  const seen = { now: 0, latePeak: 0 };
  const store = await serveStore(async ({ response, index }) => {
    if (index < 4) return response.writeHead(503).end();
    if (++seen.now > seen.latePeak && index > 24) seen.latePeak = seen.now;
    await onClock(30);
    seen.now--;
  });
  await uploadParts(letters(40), store.sign, { partSize: 1 });
  expect(seen.latePeak).toBe(4);
});

describe('a 200 whose body is blanks for a long time', () => {
  async function uploadTo(start, duration, end) {
    hurryClock();
    const store = await serveStore(async ({ response }) => {
      response.writeHead(200).write(start);
      for (let waited = 0; waited < duration && !response.destroyed; waited += 1000) {
        await onClock(1000);
        response.write(' ');
      }
      return end === undefined || response.end(end);
    });
    return uploadParts(letters(1), `${store.url}/1`, { retries: 0, readTimeout: 0 });
  }

  test.each(['', '\ufeff', '<?xml version="1.0"?>\n'])(
    'is a failure if an error follows, after the start %j',
    async (start) => {
      const error = await failure(uploadTo(start, 12_000, '<Error><Code>InternalError</Code></Error>'));
      expect(error.message).toContain('InternalError');
    },
  );

  test.each([
    ['a result follows', '', 7000, '<Result/>'],
    ['silence follows', '', 2000, undefined],
    ['the blanks never end', '', Infinity, undefined],
    ['it had said something else first', 'ok', Infinity, undefined],
  ])('stores the part if %s', async (_, start, duration, end) => {
    expect(await uploadTo(start, duration, end)).toHaveLength(1);
  });
});
