// The recipes that take their credentials from the AWS SDK, against Ceph.
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import * as S3 from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startS3 } from '../../scripts/servers.mjs';
import { MiB, expectBytes, fileOf, folder, noise, sha256 } from '../support/data.js';
import { run } from '../support/processes.js';
import { serve, serveFile } from '../support/servers.js';

const Bucket = 'test';
const Key = "a folder/it's a+b ü.bin";
const bytes = noise(24 * MiB);
let s3;

const send = (command, input) => s3.client.send(new S3[`${command}Command`]({ Bucket, ...input }));
const stored = async (Key) => (await send('GetObject', { Key })).Body.transformToByteArray();

beforeAll(async () => {
  s3 = await startS3();
  await send('PutObject', { Key, Body: bytes });
});
afterAll(() => s3?.stop());

/** The SDK finds Ceph's credentials in the environment, and has nowhere else to look. */
async function runWithSdk(name, args, endpoint = s3.config.endpoint) {
  const env = {
    HOME: folder(),
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: endpoint,
    AWS_REGION: s3.config.region,
    AWS_ACCESS_KEY_ID: s3.config.credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: s3.config.credentials.secretAccessKey,
  };
  return (await run(process.execPath, [`examples/${name}.mjs`, ...args], { env })).stdout;
}

test('s3-read saves an object, and signs again when its signature is refused', async () => {
  // The first signature is spoiled on the way, so Ceph refuses it as it would one that has run out.
  const statuses = [];
  const gateway = await serve(({ url, headers }, response, index) => {
    const path = index === 0 ? url.replace('X-Amz-Expires=900', 'X-Amz-Expires=901') : url;
    const forwarded = get(s3.config.endpoint, { path, headers, agent: false }, (reply) => {
      statuses.push(reply.statusCode);
      reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    response.on('close', () => forwarded.destroy());
    forwarded.on('error', () => response.destroy());
  });
  const path = join(folder(), 'saved');
  expect(await runWithSdk('s3-read', [Bucket, Key, path], gateway.url)).toBe(`${bytes.length} bytes\n`);
  expectBytes(readFileSync(path), bytes);
  expect(statuses.slice(0, 2)).toEqual([403, 206]);
  expect(gateway.requests.filter(({ url }) => /checksum/i.test(url))).toEqual([]);
});

test('s3-read names an object that is missing, and not its signature', async () => {
  const { stderr } = await runWithSdk('s3-read', [Bucket, 'missing', join(folder(), 'saved')]).catch(
    (error) => error,
  );
  expect([/NotFoundError.*missing/.test(stderr), stderr.includes('X-Amz-')]).toEqual([true, false]);
});

test.each([
  ['through a cut', bytes, (index) => index === 0 && { breakAfter: 11 * MiB }],
  ['of unknown length', bytes, { chunked: true }],
  ['that is empty', Buffer.alloc(0), {}],
])('s3-sdk-upload copies a file %s', async (name, content, faults) => {
  const { url } = await serveFile(content, faults);
  const args = [url, Bucket, name, `sha256:${sha256(content)}`];
  expect(await runWithSdk('s3-sdk-upload', args)).toBe(`${content.length} bytes\n`);
  expectBytes(await stored(name), content);
});

test('s3-sdk-upload leaves no object and no parts if the digest is wrong', async () => {
  const args = [(await serveFile(bytes)).url, Bucket, 'wrong', `sha256:${sha256('other')}`];
  await expect(runWithSdk('s3-sdk-upload', args)).rejects.toThrow(/ChecksumError/);
  await expect(stored('wrong')).rejects.toMatchObject({ name: 'NoSuchKey' });
  expect((await send('ListMultipartUploads')).Uploads ?? []).toEqual([]);
});

test('s3-sdk-parts sends each part() as the Body of the SDK’s own UploadPartCommand', async () => {
  const content = noise(17 * MiB, 3);
  expect(await runWithSdk('s3-sdk-parts', [fileOf(content), Bucket, 'sdk-parts'])).toBe('3 parts\n');
  const { Body } = await send('GetObject', { Key: 'sdk-parts' });
  expect(sha256(await Body.transformToByteArray())).toBe(sha256(content));
});
