// What an upload tells of a part that failed, in its error and its events.
import { uploadParts } from 'chunked-io';
import { expect, test } from 'vitest';
import { failure } from '../support/data.js';
import { listening } from '../support/events.js';
import { serveStore } from '../support/servers.js';

const six = Buffer.from('abcdef');

test.each([
  [new Error('the signer is down'), 'the signer is down'],
  ['no quota left', 'no quota left'],
  [{ code: 'E_QUOTA' }, 'E_QUOTA'],
  [
    new TypeError('fetch failed', { cause: new Error('connect ECONNREFUSED') }),
    'fetch failed: connect ECONNREFUSED',
  ],
  [undefined, 'its target function threw something that has no message'],
  [new Error('x'.repeat(1e6)), `${'x'.repeat(300)}…`],
  [new Error('ask ops@example.com, why not?'), 'ask ops@example.com, why not?'],
  [new Error('GET https://me:SECRET@host/sign?key=SECRET gave 500'), 'GET https://host/sign?… gave 500'],
  [new Error('"https://SECRET@host/a?SECRET"'), '"https://host/a?…'],
  [new Error('https://me:SE?CR@ET@host/a'), 'https://…'],
  [new Error('https://host/a?user=me@SECRET'), 'https://…'],
  [new Error('me:SECRET@host refused'), 'host refused'],
  [new Error('bad: X-Amz-Signature=SECRET&a=SECRET'), 'bad: X-Amz-Signature=…'],
  [new Error('bad: a%3Fsig%3DSECRET'), 'bad: a%…'],
  [new Error('sent Bearer SECRET\nand failed'), 'sent Bearer … and failed'],
  [new Error('the key SECRET-key has expired'), 'the key … has expired'],
  [new Error('outer', { cause: 'https://host/?SECRET' }), 'outer: https://host/?…'],
])('what a target function throws is in the message, without its secrets: %#', async (thrown, reason) => {
  const options = { retries: 1, headers: { 'x-api-key': 'SECRET-key' } };
  const error = await failure(uploadParts(six, () => Promise.reject(thrown), options));
  expect([error.message, error.cause]).toEqual([`Part 1 failed: ${reason}`, thrown]);
  expect(error.stack).not.toContain('SECRET');
});

test('a target function that returns no URL is told so', async () => {
  await expect(uploadParts(six, () => undefined)).rejects.toThrow(
    /Part 1 failed: the result of targets\(\) must/,
  );
});

test('a retry has the URL of its own part, and the end that of the first', async () => {
  const store = await serveStore(
    ({ number, request, response }) =>
      number > 1 && request.url.endsWith('=1') && response.writeHead(503).end(),
  );
  const sign = (part) =>
    part.number === 3 && part.attempt === 2 ? Promise.reject(new Error()) : store.sign(part);
  const { options, ofType } = listening();
  await uploadParts(six, sign, { ...options, partSize: 2, concurrency: 1 });
  expect(ofType('retry', 'end').map(({ url }) => url)).toEqual(
    [2, 3, 3, 1].map((path) => `${store.url}/${path}`),
  );
});

test('an upload that needs no request still ends with its URL', async () => {
  const { url } = await serveStore();
  const { options, ofType } = listening();
  await uploadParts(six, [{ url: `${url}/1?a`, from: 0, to: 5 }], {
    ...options,
    completed: [{ number: 1, size: 6 }],
  });
  await uploadParts(six, () => ({ url: `${url}/2?a`, skip: 6 }), options);
  expect(ofType('end').map((event) => event.url)).toEqual([`${url}/1`, `${url}/2`]);
});
