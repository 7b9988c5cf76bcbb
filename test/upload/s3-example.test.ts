// examples/s3-upload.mjs against a bucket whose ETags are no MD5s, as under SSE-KMS.
import { randomUUID } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { MiB, eventually, expectBytes, fileOf, noise } from '../support/data.js';
import { run } from '../support/processes.js';
import { serve } from '../support/servers.js';

async function serveBucket() {
  const bucket = { parts: new Map(), sent: [], refuses: () => false };
  const { url } = await serve(async (request, response) => {
    const [query, body] = [new URLSearchParams(request.url.split('?')[1]), await buffer(request)];
    if (request.method === 'POST') return response.end('<Result><UploadId>id</UploadId></Result>');
    if (request.method === 'GET') {
      const parts = [...bucket.parts].map(
        ([number, { etag, body }]) =>
          `<Part><PartNumber>${number}</PartNumber><ETag>${etag}</ETag><Size>${body.length}</Size></Part>`,
      );
      return response.end(`<ListPartsResult>${parts.join('')}</ListPartsResult>`);
    }
    const [number, etag] = [Number(query.get('partNumber')), `"${randomUUID().replaceAll('-', '')}"`];
    if (await bucket.refuses(number)) return response.writeHead(400).end();
    bucket.sent.push(number);
    bucket.parts.set(number, { etag, body });
    response.writeHead(200, { etag }).end();
  });
  const env = {
    S3_ENDPOINT: url,
    S3_REGION: 'a',
    S3_ACCESS_KEY: 'a',
    S3_SECRET_KEY: 'a',
    S3_BUCKET: 'bucket',
  };
  bucket.upload = (path) => run(process.execPath, ['examples/s3-upload.mjs', path, 'key'], { env });
  return bucket;
}

test('a second run sends only the parts that are missing or have changed', async () => {
  const [content, bucket] = [noise(17 * MiB), await serveBucket()];
  const path = fileOf(content);
  bucket.refuses = (number) => number === 3 && eventually(() => expect(bucket.sent).toHaveLength(2));
  await expect(bucket.upload(path)).rejects.toThrow(/Part 3 failed/);
  content[9 * MiB] ^= 1;
  writeFileSync(path, content);
  Object.assign(bucket, { sent: [], refuses: () => false });
  await bucket.upload(path);
  expect([bucket.sent.sort(), readdirSync(dirname(path))]).toEqual([[2, 3], ['file.bin']]);
  expectBytes(Buffer.concat([1, 2, 3].map((number) => bucket.parts.get(number).body)), content);
});
