// The digests of parts, against published vectors and the AWS SDK.
import * as S3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { MiB, failure, fileOf, noise, split } from '../support/data.js';
import { serve, serveStore } from '../support/servers.js';

const ALGORITHMS = ['crc32', 'md5', 'sha1', 'sha256'];

const clientFor = (endpoint, options) =>
  new S3.S3Client({
    endpoint,
    region: 'us-east-1',
    credentials: { accessKeyId: 'key', secretAccessKey: 'secret' },
    forcePathStyle: true,
    ...options,
  });
const PART = { Bucket: 'bucket', Key: 'key', UploadId: 'id', PartNumber: 1 };

// The check value of CRC-32/ISO-HDLC, and the examples of RFC 3174.
test.each([
  ['crc32', '', 1, '00000000'],
  ['crc32', '123456789', 1, 'cbf43926'],
  ['sha1', 'abc', 1, 'a9993e364706816aba3e25717850c26c9cd0d89d'],
  ['sha1', 'a', 1_000_000, '34aa973cd4c4daa4f61eeb2bdbad27316534016f'],
])('the %s of %j, %i times, is %s', async (checksum, text, times, hex) => {
  const store = await serveStore();
  const asked = [];
  const sign = (part) => (asked.push(part.checksum), store.sign(part));
  const [part] = await uploadParts(Buffer.from(text.repeat(times)), sign, { checksum });
  const expected = Buffer.from(hex, 'hex').toString('base64');
  expect([part.checksum, asked, store.requests[0].headers['content-md5']]).toEqual([
    expected,
    [expected],
    undefined,
  ]);
});

test.each(['crc32', 'sha1'])('the %s of every kind of source is that of the AWS SDK', async (checksum) => {
  const [bytes, store] = [noise(MiB + 12_345), await serveStore()];
  const client = clientFor(store.url);
  await client.send(
    new S3.UploadPartCommand({ ...PART, Body: bytes, ChecksumAlgorithm: checksum.toUpperCase() }),
  );
  client.destroy();
  const expected = store.requests[0].headers[`x-amz-checksum-${checksum}`];
  expect(expected).toMatch(/=$/);
  for (const source of [bytes, new Blob([bytes]), fileOf(bytes), split(bytes, [0, 70_001])])
    expect((await uploadParts(source, store.sign, { checksum }))[0].checksum).toBe(expected);
});

test.each(ALGORITHMS)(
  'a saved %s tells a changed part from a kept one, under any checksum',
  async (saved) => {
    const completed = await uploadParts(Buffer.from('abcd'), (await serveStore()).sign, {
      partSize: 2,
      checksum: saved,
    });
    for (const checksum of [undefined, ...ALGORITHMS]) {
      const store = await serveStore();
      const parts = await uploadParts(Buffer.from('abXY'), store.sign, { partSize: 2, checksum, completed });
      expect([store.texts(), parts[0]]).toEqual([['XY'], completed[0]]);
    }
  },
);

test('an unknown algorithm is refused before any request', async () => {
  await expect(
    uploadParts(Buffer.from('a'), () => expect.unreachable(), { checksum: 'crc32c' }),
  ).rejects.toThrow("checksum must be 'crc32' or 'md5' or 'sha1' or 'sha256', got 'crc32c'");
});

describe('the AWS SDK’s checksum of an empty body', () => {
  async function messageFor(code, input, options) {
    const { url } = await serve((request, response) =>
      request.resume().on('end', () => response.writeHead(400).end(`<Error><Code>${code}</Code></Error>`)),
    );
    const sign = () => getSignedUrl(clientFor(url, options), new S3.UploadPartCommand({ ...PART, ...input }));
    return (await failure(uploadParts(Buffer.from('a'), sign, { retries: 0 }))).message;
  }

  test.each([
    ['BadDigest', undefined],
    ['XAmzContentChecksumMismatch', undefined],
    ['BadDigest', 'CRC32C'],
    ['BadDigest', 'SHA1'],
    ['BadDigest', 'SHA256'],
  ])('is named as the cause of %s, with the algorithm %s', async (code, ChecksumAlgorithm) => {
    const message = await messageFor(code, { ChecksumAlgorithm });
    expect(message).toMatch(new RegExp(`\\(${code}\\).*requestChecksumCalculation: 'WHEN_REQUIRED'`));
    expect(message).not.toMatch(/X-Amz-Sig|\?/i);
  });

  test.each([
    ['another fault', 'NoSuchUpload', {}, {}],
    ['a URL with a real checksum', 'BadDigest', { ChecksumCRC32: 'y/Q5Jg==' }, {}],
    ['a URL with none', 'BadDigest', {}, { requestChecksumCalculation: 'WHEN_REQUIRED' }],
  ])('is not blamed for %s', async (_, code, input, options) => {
    const message = await messageFor(code, input, options);
    expect([message.includes(code), message.includes('WHEN_REQUIRED')]).toEqual([true, false]);
  });
});
