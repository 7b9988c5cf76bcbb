// What only a real store can show: a signature that runs out in mid-transfer, and an upload that must not complete.
import { once } from 'node:events';
import { get } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { buffer } from 'node:stream/consumers';
import * as S3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { ChecksumError, ClientError, open, uploadParts } from 'chunked-io';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { startS3 } from '../../scripts/servers.mjs';
import { read, saved } from '../support/calls.js';
import { KiB, MiB, eventually, expectBytes, failure, noise, sha256, using } from '../support/data.js';
import { serve } from '../support/servers.js';

const partSize = 5 * MiB;
// A whole number of parts, so that the last part is full before the end of the source is seen.
const bytes = noise(4 * partSize);
const flipped = Buffer.from(bytes);
flipped[7 * MiB] ^= 1;
const Bucket = 'test';
let s3;

const send = (command, input) => s3.client.send(new S3[`${command}Command`]({ Bucket, ...input }));
const presign = (command, input, options) =>
  getSignedUrl(s3.client, new S3[`${command}Command`]({ Bucket, ...input }), options);
const urlOf = (Key, options) => presign('GetObject', { Key }, options);
const plainGet = (url) => new Promise((resolve, reject) => get(url, resolve).on('error', reject));

beforeAll(async () => {
  s3 = await startS3();
  await send('PutObject', { Key: 'good', Body: bytes });
  await send('PutObject', { Key: 'flipped', Body: flipped });
});
afterAll(() => s3?.stop());

describe('a presigned URL that expires in mid-transfer', () => {
  const SHORT_LIVED = { expiresIn: 3 };
  const CUT = 6 * MiB;

  const expiryOf = (url) =>
    eventually(async () => expect((await plainGet(url)).destroy().statusCode).toBe(403));

  /**
   * A gateway to Ceph that holds each reply to a short-lived URL after `CUT` bytes in all, and breaks it
   * off once Ceph refuses that URL. `signed` gives URLs that lead through it.
   */
  async function gateway() {
    const { host } = new URL(s3.config.endpoint);
    const seen = { bytes: 0, statuses: [] };
    const { url } = await serve((request, response) => {
      const target = `http://${host}${request.url}`;
      const shortLived = request.url.includes(`X-Amz-Expires=${SHORT_LIVED.expiresIn}&`);
      get(target, { headers: { ...request.headers, host }, agent: false }, async (reply) => {
        seen.statuses.push(reply.statusCode);
        response.writeHead(reply.statusCode, reply.headers).flushHeaders();
        for await (const chunk of reply) {
          if (response.destroyed) return;
          if (shortLived && reply.statusCode < 300 && seen.bytes >= CUT)
            return expiryOf(target).finally(() => response.destroy());
          seen.bytes += chunk.length;
          await new Promise((resolve) => response.write(chunk, resolve));
        }
        response.end();
      });
    });
    const signed = async (key, options) => (await urlOf(key, options)).replace(`http://${host}`, url);
    return { seen, signed };
  }

  test('ends a reader that has no reauthorize', async () => {
    const { signed } = await gateway();
    expect(await failure(read(await signed('good', SHORT_LIVED)))).toMatchObject({
      constructor: ClientError,
      status: 403,
    });
  });

  test.each([
    ['download()', saved, 1],
    ['download() over four connections', saved, 4],
    ['open()', read, 1],
    ['open() over four connections', read, 4],
  ])('is replaced once in %s', async (_, fetchAll, connections) => {
    const { seen, signed } = await gateway();
    const url = await signed('good', SHORT_LIVED);
    const reauthorize = vi.fn(async () => ({ url: await signed('good') }));
    const types = [];
    const onEvent = ({ type }) => types.push(type);
    expectBytes(await fetchAll(url, { reauthorize, connections, onEvent }), bytes);
    expect(reauthorize.mock.calls).toEqual([[{ url, status: 403, signal: expect.any(AbortSignal) }]]);
    expect(types).not.toContain('restart');
    if (connections === 1) expect(seen.bytes).toBeLessThan(bytes.length + 16 * KiB);
  });

  test('is not joined to a new URL for another object', async () => {
    const { signed } = await gateway();
    const reauthorize = async () => ({ url: await signed('flipped') });
    const error = await failure(read(await signed('good', SHORT_LIVED), { reauthorize }));
    expect(error.name).toBe('SourceChangedError');
  });
});

describe.each([{ rewindable: false }, { rewindable: true }, { rewindable: false, connections: 4 }])(
  'a reader with a checksum and %j',
  (options) => {
    const checked = async (key) =>
      using(await open(await urlOf(key), { ...options, checksum: `sha256:${sha256(bytes)}` }));

    async function upload(key) {
      const target = {
        Key: 'copy',
        UploadId: (await send('CreateMultipartUpload', { Key: 'copy' })).UploadId,
      };
      const sign = ({ number }) => presign('UploadPart', { ...target, PartNumber: number });
      const outcome = await uploadParts(await checked(key), sign, { partSize }).catch((error) => error);
      const { Parts = [] } = await send('ListParts', target);
      await send('AbortMultipartUpload', target);
      return { outcome, stored: Parts.reduce((sum, { Size }) => sum + Size, 0) };
    }

    /** What a client gets from a server of ours that pipes the reader into its reply. */
    async function relayed(key, framing) {
      let piping;
      const { url } = await serve(async (request, response) => {
        const io = await checked(key);
        if (framing === 'length') response.setHeader('content-length', io.size);
        piping = pipeline(io.toReadable(), response).catch((error) => error);
      });
      const [reply] = await once(get(url), 'response');
      return { body: await buffer(reply).catch((error) => error), outcome: await piping };
    }

    test('completes an upload of the right file, and not of one with a flipped bit', async () => {
      expect(await upload('good')).toMatchObject({ outcome: { length: 4 }, stored: bytes.length });
      const { outcome, stored } = await upload('flipped');
      expect(outcome).toBeInstanceOf(ChecksumError);
      expect(stored).toBeLessThan(bytes.length);
    });

    test.each(['length', 'chunks'])('does the same for a reply that is framed by %s', async (framing) => {
      expectBytes((await relayed('good', framing)).body, bytes);
      const { body, outcome } = await relayed('flipped', framing);
      expect([body.code, outcome.constructor]).toEqual(['ECONNRESET', ChecksumError]);
    });
  },
);
