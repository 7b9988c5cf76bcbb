// Which error codes in a store’s 400 get a part another try.
import { uploadParts } from 'chunked-io';
import { expect, test } from 'vitest';
import { serveStore } from '../support/servers.js';

test.each([
  ['BadDigest', 'list', 2],
  ['ExpiredToken', 'function', 2],
  ['ExpiredToken', 'list', 1],
  ['InvalidArgument', 'function', 1],
])('a 400 %s to a target from a %s is sent %i times', async (code, kind, count) => {
  const store = await serveStore(
    ({ response, index }) =>
      index === 0 && response.writeHead(400).end(`<Error><Code>${code}</Code></Error>`),
  );
  const targets = kind === 'list' ? [{ url: `${store.url}/1`, from: 0, to: 0 }] : store.sign;
  await uploadParts(Buffer.from('a'), targets).catch(() => {});
  expect([store.requests.length, store.parts.size]).toEqual([count, count - 1]);
});

test('Azure’s Md5Mismatch is tried again', async () => {
  const body = '\ufeff<?xml version="1.0" encoding="utf-8"?><Error><Code>Md5Mismatch</Code></Error>';
  const store = await serveStore(({ response, index }) => index === 0 && response.writeHead(400).end(body));
  await uploadParts(Buffer.from('a'), [{ url: `${store.url}/1`, from: 0, to: 0 }]);
  expect(store.texts()).toEqual(['a']);
});
