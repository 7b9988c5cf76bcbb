// What a part has as its data.
import { part } from 'chunked-io';
import { expect, test } from 'vitest';
import { using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

test('a part of a URL tells what the server said, unless the caller gave data', async () => {
  const { url } = await serveFile('abc', { headers: { 'content-type': 'text/csv' } });
  const facts = { contentType: 'text/csv', filename: 'a.csv' };
  expect(using(await part(`${url}/a.csv`, 1)).data).toMatchObject({ ...facts, status: 206 });
  expect(using(await part(`${url}/a.csv`, 3)).data).toMatchObject({ ...facts, status: 416 });
  expect([
    using(await part(url, 1, 1, { data: null })).data,
    using(await part(Buffer.from('a'), 0)).data,
  ]).toEqual([null, undefined]);
});
