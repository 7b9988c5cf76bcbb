// URLs that are handed out, on Ceph. Each finished object is compared by its digest.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import * as S3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { open, part, uploadParts } from 'chunked-io';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startS3 } from '../../scripts/servers.mjs';
import { MiB, failure, fileOf, noise, sha256, split, using } from '../support/data.js';
import { startProgram } from '../support/processes.js';

const bytes = noise(24_000_000);
const Bucket = 'test';
const PART = 5 * MiB;
const ranges = [1, 2, 3, 4, 5].map((number) => ({
  number,
  from: (number - 1) * PART,
  to: number * PART - 1,
}));
let s3;

beforeAll(async () => {
  s3 = await startS3();
});
afterAll(() => s3?.stop());

const send = (command, input) => s3.client.send(new S3[`${command}Command`]({ Bucket, ...input }));
const presign = (command, input, options) =>
  getSignedUrl(s3.client, new S3[`${command}Command`]({ Bucket, ...input }), options);

async function expectStored(Key) {
  const hash = createHash('sha256');
  for await (const chunk of (await send('GetObject', { Key })).Body) hash.update(chunk);
  expect(hash.digest('hex')).toBe(sha256(bytes));
}

async function begin(Key) {
  const upload = { Key, UploadId: (await send('CreateMultipartUpload', { Key })).UploadId };
  const stored = async () => (await send('ListParts', upload)).Parts ?? [];
  return {
    sign: ({ number }, options) => presign('UploadPart', { ...upload, PartNumber: number }, options),
    stored,
    async finish() {
      const Parts = (await stored()).map(({ PartNumber, ETag }) => ({ PartNumber, ETag }));
      await send('CompleteMultipartUpload', { ...upload, MultipartUpload: { Parts } });
      await expectStored(Key);
    },
  };
}

test.each([
  ['a file', () => fileOf(bytes)],
  ['a stream of unknown length', () => Readable.from(split(bytes, [99_999]))],
])('one presigned PutObject takes %s', async (Key, source) => {
  expect(await uploadParts(source(), await presign('PutObject', { Key }))).toHaveLength(1);
  await expectStored(Key);
});

test('a part is the body of a PUT, with its length', async () => {
  const body = await part(fileOf(bytes), 0);
  using(await open(await presign('PutObject', { Key: 'body' }), { method: 'PUT', body }));
  await expectStored('body');
});

test('an upload that is killed is finished from a list of only the missing parts', async () => {
  const [{ sign, stored, finish }, path] = [await begin('killed'), fileOf(bytes)];
  const listOf = (some) => Promise.all(some.map(async (range) => ({ ...range, url: await sign(range) })));
  // Part 2 never gets its URL, so a gap is left.
  const { child, kill } = startProgram(`
    const list = ${JSON.stringify(await listOf(ranges))};
    list[1].url = () => new Promise(() => setInterval(() => {}, 1000));
    await lib.uploadParts(${JSON.stringify(path)}, list, {
      concurrency: 2,
      onPart: ({ number }) => number === 3 && new Promise(() => console.log('three')),
    });`);
  await once(child.stdout, 'data');
  await kill();
  const have = (await stored()).map(({ PartNumber }) => PartNumber);
  const missing = await listOf(ranges.filter(({ number }) => !have.includes(number)));
  const parts = await uploadParts(path, missing, { partial: true });
  expect([have, parts.map(({ number }) => number)]).toEqual([
    [1, 3],
    [2, 4, 5],
  ]);
  await finish();
});

test('a list whose URLs expire in mid-upload fails, unless they can be renewed', async () => {
  const [{ sign, finish }, path] = [await begin('expiring'), fileOf(bytes)];
  const shortLived = await Promise.all(ranges.map((range) => sign(range, { expiresIn: 3 })));
  const options = { concurrency: 1, onPart: ({ number }) => number === 1 && sleep(4000) };
  const fixed = ranges.map((range, index) => ({ ...range, url: shortLived[index] }));
  const { completed, cause } = await failure(uploadParts(path, fixed, options));
  expect(cause.status).toBe(403);
  const renewable = fixed.map((entry) => ({
    ...entry,
    url: (asked) => (asked.attempt === 1 ? entry.url : sign(asked)),
  }));
  await uploadParts(path, renewable, { completed });
  await finish();
});
