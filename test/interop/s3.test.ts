import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import * as S3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { SourceChangedError, download, open, part, uploadParts } from 'chunked-io';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { startS3 } from '../../scripts/servers.mjs';
import {
  MiB,
  eventually,
  expectBytes,
  failure,
  fileOf,
  noise,
  openFiles,
  split,
  using,
} from '../support/data.js';
import { runExample, startExample, startProgram } from '../support/processes.js';
import { serve } from '../support/servers.js';

const bytes = noise(54_184_280);
const Bucket = 'test';
const partSize = 5 * MiB;
let s3;

beforeAll(async () => {
  s3 = await startS3();
  Object.assign(process.env, s3.env);
});
afterAll(() => s3?.stop());

const send = (command, input) => s3.client.send(new S3[`${command}Command`]({ Bucket, ...input }));
const presign = (command, input, options) =>
  getSignedUrl(s3.client, new S3[`${command}Command`]({ Bucket, ...input }), options);
const stored = async (Key) =>
  buffer(await new Promise((resolve) => presign('GetObject', { Key }).then((url) => get(url, resolve))));

async function begin(Key) {
  const upload = { Key, UploadId: (await send('CreateMultipartUpload', { Key })).UploadId };
  return {
    sign: ({ number, checksum }, options) =>
      presign('UploadPart', { ...upload, PartNumber: number, ContentMD5: checksum }, options),
    list: async () => (await send('ListParts', upload)).Parts ?? [],
    async expectWhole(parts, expected) {
      const Parts = parts.map(({ number, etag }) => ({ PartNumber: number, ETag: etag }));
      await send('CompleteMultipartUpload', { ...upload, MultipartUpload: { Parts } });
      expectBytes(await stored(Key), expected);
    },
  };
}

async function put(Key, Body) {
  await send('PutObject', { Key, Body });
  return presign('GetObject', { Key });
}

test('a file goes to three listed ranges', async () => {
  const { sign, expectWhole } = await begin('listed');
  const ranges = [
    [0, 20_000_000],
    [20_000_001, 40_000_000],
    [40_000_001, 54_184_279],
  ];
  const targets = await Promise.all(
    ranges.map(async ([from, to], index) => ({ url: await sign({ number: index + 1 }), from, to })),
  );
  await expectWhole(await uploadParts(fileOf(bytes), targets), bytes);
});

test('a generator’s first part is stored before it has finished', async () => {
  const { sign, list, expectWhole } = await begin('generated');
  async function* generate() {
    yield* split(bytes.subarray(0, partSize), [100_000]);
    await eventually(async () => expect(await list()).toHaveLength(1));
    yield bytes.subarray(partSize);
  }
  await expectWhole(await uploadParts(generate(), sign, { partSize }), bytes);
});

test.each([
  [0, 1],
  [2 * partSize, 2],
])('%i bytes are %i parts', async (length, count) => {
  const content = bytes.subarray(0, length);
  for (const source of [fileOf(content), [content]]) {
    const { sign, expectWhole } = await begin('edge');
    const parts = await uploadParts(source, sign, { partSize });
    expect(parts).toHaveLength(count);
    await expectWhole(parts, content);
  }
});

test('a remote object is copied with no disk use', async () => {
  const { sign, expectWhole } = await begin('copy');
  const source = await open(await put('original', bytes), { rewindable: false, tmpDir: '/no/such/folder' });
  const parts = await uploadParts(source, sign, {
    tmpDir: '/no/such/folder',
    onPart: () => expect(openFiles()).toEqual([]),
  });
  await expectWhole(parts, bytes);
});

test('MD5s are accepted and expired signatures replaced, under an awkward key', async () => {
  const { sign, expectWhole } = await begin("a folder/it's 1+1 für 日本.bin");
  const onRetry = vi.fn();
  const expired = { expiresIn: 1, signingDate: new Date(Date.now() - 60_000) };
  const parts = await uploadParts(bytes, (part) => sign(part, part.attempt === 1 ? expired : {}), {
    checksum: 'md5',
    onRetry,
  });
  expect(onRetry.mock.calls.map(([{ error }]) => error.status)).toEqual(parts.map(() => 403));
  for (const { etag, checksum } of parts)
    expect(etag).toBe(`"${Buffer.from(checksum, 'base64').toString('hex')}"`);
  await expectWhole(parts, bytes);
});

test('a wrong Content-MD5 fails the part', async () => {
  const { sign } = await begin('wrong');
  const headers = { 'content-md5': createHash('md5').digest('base64') };
  expect((await failure(uploadParts(Buffer.from('a'), sign, { headers }))).message).toMatch(
    /Part 1 .*400 \(BadDigest\)/,
  );
});

test.each(['crc32', 'sha1'])(
  'parts with a %s are stored, and only a changed one is sent again',
  async (checksum) => {
    const { sign, expectWhole } = await begin(checksum);
    const signPlainly = vi.fn(({ number }) => sign({ number }));
    const content = Buffer.from(bytes.subarray(0, 2 * partSize + 1));
    const completed = await uploadParts(content, signPlainly, { partSize, checksum });
    content[partSize] ^= 1;
    signPlainly.mockClear();
    await expectWhole(await uploadParts(content, signPlainly, { partSize, checksum, completed }), content);
    expect(signPlainly.mock.calls.map(([{ number }]) => number)).toEqual([2]);
  },
);

test.each(['onPart', 'ListParts'])('an uploader that is killed half way resumes from %s', async (record) => {
  const { sign, list, expectWhole } = await begin('killed');
  const [path, journal] = [fileOf(bytes), fileOf('')];
  const signer = await serve(
    async ({ url }, response) =>
      url.slice(1) <= 5 && response.end(await sign({ number: Number(url.slice(1)) })),
  );
  const { kill } = startProgram(
    `const { appendFile } = await import('node:fs/promises');
     const sign = ({ number }) => lib.open('${signer.url}/' + number).then((io) => io.gets());
     const onPart = (part) => appendFile('${journal}', JSON.stringify(part) + '\\n');
     await lib.uploadParts('${path}', sign, { partSize: ${partSize}, checksum: 'sha256', onPart });`,
  );
  const journalled = () =>
    readFileSync(journal, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  await eventually(() => expect(journalled()).toHaveLength(5));
  await kill();
  const listed = (await list()).map(({ PartNumber, Size, ETag }) => ({
    number: PartNumber,
    size: Size,
    etag: ETag,
  }));
  const signAgain = vi.fn(sign);
  await expectWhole(
    await uploadParts(path, signAgain, { partSize, completed: record === 'onPart' ? journalled() : listed }),
    bytes,
  );
  expect(signAgain.mock.calls.map(([{ number }]) => number)).toEqual([6, 7, 8, 9, 10, 11]);
});

test('a presigned GET serves open, part and a parallel download, and never a mix', async () => {
  const url = await put("it's a+b ü.bin", bytes);
  const io = using(await open(url));
  expect([io.size, io.data.filename]).toEqual([bytes.length, "it's a+b ü.bin"]);
  expectBytes(await io.readAt(bytes.length - 22, 22), bytes.subarray(-22));
  expectBytes(
    await using(await part(url, 20_000_001, 40_000_000)).read(),
    bytes.subarray(20_000_001, 40_000_001),
  );
  expectBytes(readFileSync(using(await download(url, { connections: 4 })).path), bytes);
  // Ceph ignores a stale If-Range, and sends 206.
  await put("it's a+b ü.bin", noise(bytes.length, 1));
  await expect(io.readAt(30 * MiB, 1)).rejects.toThrow(SourceChangedError);
  expect(using(await part(await put('empty', ''), 0, 0)).size).toBe(0);
});

test('the example worker-upload stores a file, and aborts on failure', async () => {
  expect(await runExample('worker-upload', fileOf(bytes), 'workers')).toBe('workers: 7 parts\n');
  expectBytes(await stored('workers'), bytes);
  await expect(runExample('worker-upload', '/no/such/file', 'workers-failed')).rejects.toThrow(/ENOENT/);
  expect((await send('ListMultipartUploads', { Prefix: 'workers' })).Uploads ?? []).toEqual([]);
});

test('the example s3-upload is killed twice, and still completes its one upload', async () => {
  const content = noise(160 * MiB);
  const path = fileOf(content);
  for (let round = 0; round < 2; round++) {
    const { child, exited } = startExample('s3-upload', path, 'survivor');
    await once(child.stdout, 'data');
    child.kill('SIGKILL');
    expect([
      await exited,
      (await send('ListMultipartUploads', { Prefix: 'survivor' })).Uploads.length,
    ]).toEqual([null, 1]);
  }
  const output = await runExample('s3-upload', path, 'survivor');
  expect([output.match(/stored/g).length <= 18, output.endsWith('survivor: 20 parts\n')]).toEqual([
    true,
    true,
  ]);
  expectBytes(await stored('survivor'), content);
  await expect(runExample('s3-upload', '/no/such/file', 'survivor-failed')).rejects.toThrow(/ENOENT/);
  expect((await send('ListMultipartUploads', { Prefix: 'survivor' })).Uploads ?? []).toEqual([]);
});

test('the example url-to-s3 copies a remote file', async () => {
  expect(await runExample('url-to-s3', await put('far', bytes), 'near')).toBe('near: 7 parts\n');
  expectBytes(await stored('near'), bytes);
});

test('the example pipe-upload stores what its producer writes', async () => {
  expect(await runExample('pipe-upload', '20000', 'piped')).toBe('piped: 3 parts\n');
  expectBytes(
    await stored('piped'),
    Buffer.from(Array.from({ length: 20_000 }, (_, row) => `${row},${'x'.repeat(1000)}\n`).join('')),
  );
});
