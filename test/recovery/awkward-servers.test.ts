// Servers on which curl finishes: rolling restarts, load balancers, CDNs, and those with one worker.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  OutOfRangeError,
  SourceChangedError,
  createClient,
  download,
  open,
  part,
  uploadParts,
} from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, clock, expectBytes, failure, folder, hurryClock, noise, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendEndless, sendFile, serve, serveFile, serveInTurn, serveStore } from '../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };
const REST = `bytes=${596 * KiB}-${bytes.length - 1}`;
const FAR = 1800 * KiB;
const far = async (url, options) =>
  expectBytes(await using(await open(url, options)).readAt(FAR, 9), bytes.subarray(FAR, FAR + 9));

async function savedInTwoCalls(url, options) {
  const place = { destination: join(folder(), 'file'), resume: true };
  await failure(download(url, { ...place, retries: 0 }));
  return saved(url, { ...place, ...options });
}

const WHOLE = {
  'open()': read,
  'part()': (url, options) => readPart(url, 0, undefined, options),
  'download()': saved,
  'a parallel download': (url, options) => saved(url, { ...options, connections: 3 }),
  'reading ahead': (url, options) => read(url, { ...options, connections: 3 }),
};

describe('retryFor', () => {
  /** Whether the server is still down, so long after it was first asked. */
  function restart(length) {
    let until;
    return () => clock.now() < (until ??= clock.now() + length);
  }
  const restarting = (length, fault, isDown = restart(length)) =>
    serveFile(bytes, (index) => (index ? isDown() && fault : CUT));

  describe.each([{ status: 502 }, { status: 503 }, { status: 429, headers: { 'retry-after': 0 } }])(
    'outlasts %j',
    (fault) => {
      test.each(Object.keys(WHOLE))('in %s, and no byte is thrown away', async (name) => {
        const server = await restarting(20_000, fault);
        const { ofType, options } = listening();
        expectBytes(await WHOLE[name](server.url, { ...options, retryFor: 60_000, retries: 1 }), bytes);
        expect([ofType('restart'), server.requests.length < 25]).toEqual([[], true]);
      });
    },
  );

  test('outlasts a restart in an upload once a part is stored', async () => {
    const start = (isDown = restart(20_000)) =>
      serveStore(({ response, index }) => index > 0 && isDown() && response.writeHead(503).end());
    const options = { partSize: MiB, concurrency: 1 };
    await expect(uploadParts(bytes, (await start()).sign, options)).rejects.toThrow(/503.*set retryFor/);
    const store = await start();
    await uploadParts(bytes, store.sign, { ...options, retryFor: 60_000 });
    expectBytes(store.joined(), bytes);
  });

  test('covers the request that starts over, and an upload that goes on from stored parts', async () => {
    const [isDown, storeIsDown] = [restart(20_000), restart(20_000)];
    const { url } = await serveFile('new', (index, { headers }) =>
      index === 0
        ? { ...CUT, content: bytes }
        : !headers.range && isDown()
          ? { status: 503 }
          : { etag: '"2"' },
    );
    expect(String(await saved(url, { retryFor: 60_000 }))).toBe('new');
    const store = await serveStore(({ response }) => storeIsDown() && response.writeHead(503).end());
    await uploadParts(bytes, store.sign, {
      partSize: MiB,
      completed: [{ number: 1, size: MiB }],
      retryFor: 60_000,
    });
    expectBytes(store.joined(), bytes.subarray(MiB));
  });

  test('is not given twice to a parallel download', async () => {
    const start = clock.now();
    await failure(
      saved((await restarting(Infinity, { status: 503 })).url, { retryFor: 100_000, connections: 3 }),
    );
    expect(clock.now() - start).toBeLessThan(170_000);
  });

  test('ends when its time has passed, after at least `retries` tries', async () => {
    const start = clock.now();
    const error = await failure(
      read((await restarting(Infinity, { status: 503 })).url, { retryFor: 100_000 }),
    );
    expect([error.status, Math.round((clock.now() - start) / 20_000)]).toEqual([503, 5]);
    const server = await restarting(Infinity, { status: 503 });
    await failure(read(server.url, { retryFor: 1, retries: 5 }));
    expect(server.requests).toHaveLength(6);
  });

  test('is named by the error where it is unset, and does not apply before the first byte or to a lasting status', async () => {
    await expect(saved((await restarting(3000, { status: 503 })).url)).rejects.toThrow(/503.*set retryFor/);
    const [down, gone] = [await serveFile('', { status: 503 }), await restarting(Infinity, { status: 404 })];
    for (const { url } of [down, gone])
      expect((await failure(read(url, { retryFor: 60_000 }))).message).not.toContain('retryFor');
    expect([down.requests.length, gone.requests.length]).toEqual([4, 2]);
  });

  test.each([-1, NaN, '5'])('refuses %j', (retryFor) => {
    expect(() => createClient({ retryFor })).toThrow(/retryFor must be/);
  });
});

describe.each([
  [
    'answers If-Range with 304',
    (index, { headers }) => (headers['if-range'] ? { status: 304 } : index === 0 && CUT),
  ],
  [
    'has only Backblaze’s file id',
    (index, { headers }) => ({
      etag: null,
      ranges: !headers['if-range'],
      headers: { 'x-bz-file-id': '4_z1' },
      ...(index === 0 && CUT),
    }),
  ],
  [
    'alternates between two copies',
    (index, { headers }, etag = `"${index % 2}"`) => ({
      etag,
      ranges: (headers['if-range'] ?? etag) === etag,
      headers: { 'accept-ranges': 'bytes' },
      ...(index === 0 && CUT),
    }),
  ],
])('a server that %s', (_, faults) => {
  test.each([...Object.entries(WHOLE), ['a later call', savedInTwoCalls]])(
    'is resumed by %s',
    async (name, call) => {
      const server = await serveFile(bytes, faults);
      expectBytes(await call(server.url), bytes);
      if (!/parallel|ahead/.test(name)) expect(server.ranges().at(-1)).toBe(REST);
    },
  );

  test('is jumped in', async () => {
    const server = await serveFile(bytes, (index, request) => ({
      ...faults(index, request),
      breakAfter: undefined,
      ...(index === 0 && { stallAfter: 9 }),
    }));
    await far(server.url);
  });
});

test('a new Backblaze id is a new file', async () => {
  const { url } = await serveFile(bytes, (index) => ({
    etag: null,
    headers: { 'x-bz-file-id': `${Math.min(index, 1)}` },
    ...(index === 0 && CUT),
  }));
  await expect(read(url)).rejects.toThrow(SourceChangedError);
});

test('a validator that stays changed is asked about `retries` times, and the error names both causes', async () => {
  const server = await serveFile(bytes, (index) => (index ? { etag: '"2"' } : CUT));
  const error = await failure(read(server.url, { retries: 2 }));
  expect([error.constructor, server.requests.length]).toEqual([SourceChangedError, 4]);
  expect(error.message).toMatch(/replaced.*load balancer/);
});

describe('a CDN that serves only closed ranges', () => {
  const isClosed = ({ headers }) => /\d-\d/.test(headers.range);

  test.each([
    ...Object.entries(WHOLE),
    ['a probe', (url) => read(url, { probe: -9 })],
    ['a later call', savedInTwoCalls],
  ])('serves %s', async (_, call) => {
    let served = 0;
    const { url } = await serveFile(bytes, (_, request) =>
      isClosed(request) ? served++ === 0 && CUT : { status: 400 },
    );
    expectBytes(await call(url), bytes);
  });

  test('gives an empty part at the end', async () => {
    const { url } = await serveFile(bytes, (_, request) => !isClosed(request) && { status: 400 });
    expect(await readPart(url, bytes.length)).toHaveLength(0);
  });

  test('is asked for at most 1 GiB at a time, at no retry’s cost', async () => {
    const size = 60 * 2 ** 30;
    const server = await serve((request, response) => {
      const [from, to] = isClosed(request) ? request.headers.range.match(/\d+/g).map(Number) : [0, size];
      if (to - from >= 2 ** 30) return response.writeHead(400).end();
      response.writeHead(206, {
        etag: '"1"',
        'content-range': `bytes ${from}-${to}/${size}`,
        'content-length': to - from + 1,
      });
      return to - from < MiB ? response.end(Buffer.alloc(to - from + 1, 'x')) : sendEndless(response);
    });
    const options = { retries: 0, rewindable: false };
    const [whole, rest, end] = [
      await open(server.url, options),
      await part(server.url, 9, undefined, options),
      await part(server.url, -2),
    ].map(using);
    await whole.seek(size - 1);
    for (const [io, length] of [
      [whole, size],
      [rest, size - 9],
      [end, 2],
    ])
      expect([io.size, String(await io.read(1))]).toEqual([length, 'x']);
  });

  test.each([
    [
      'an S3 code',
      (_, response) => response.writeHead(400).end('<Error><Code>InvalidRequest</Code></Error>'),
      1,
    ],
    ['another refusal', ({ headers }, response) => response.writeHead(headers.range ? 403 : 400).end(), 2],
    ['a 200', ({ headers }, response) => response.writeHead(headers.range ? 200 : 400).end('no'), 2],
  ])('is not taken for one after %s, and the first error stands', async (_, answer, count) => {
    const server = await serve(answer);
    expect(await failure(saved(server.url))).toMatchObject({ name: 'ClientError', status: 400 });
    expect(server.requests).toHaveLength(count);
  });
});

describe('a part from the end of a file', () => {
  test('takes one request for each poll, on one connection', async () => {
    const server = await serveFile(bytes);
    for (const to of [undefined, undefined, bytes.length + 99])
      expect(await readPart(server.url, bytes.length, to)).toHaveLength(0);
    expect([server.requests.length, server.connections()]).toEqual([3, 1]);
  });

  test('that starts past it fetches one byte', async () => {
    const server = await serveFile(bytes);
    await expect(part(server.url, bytes.length + 1)).rejects.toThrow(OutOfRangeError);
    expect(server.ranges()).toEqual([`bytes=${bytes.length + 1}-`, 'bytes=0-0']);
  });

  const large = noise(24 * MiB);

  test.each(['"1"', null])(
    'does not wait behind our own unread reply where Range is ignored, with ETag %s',
    async (etag) => {
      const { url } = await serveInTurn((request, response) =>
        sendFile(request, response, large, { ranges: false, etag }),
      );
      expectBytes(await readPart(url, -22, undefined, { readTimeout: 0 }), large.subarray(-22));
    },
  );

  test('reads on in the first reply where the closed range is refused while that has begun', async () => {
    let first;
    const { url } = await serve(async (request, response, index) => {
      if (index === 0)
        return sendFile(request, (first = response), bytes, { ranges: false, etag: null, stallAfter: MiB });
      await sleep(1000);
      response.writeHead(403).end();
      await sleep(100);
      first.end(bytes.subarray(MiB));
    });
    expectBytes(await readPart(url, -600 * KiB), bytes.subarray(-600 * KiB));
  });

  test('is not guessed from a first byte whose reply hides the length', async () => {
    const hiding = await serveFile(bytes, { total: '*' });
    expect(await failure(part(hiding.url, bytes.length + 1))).toMatchObject({ size: bytes.length });
    const cdn = await serveFile(bytes, (_, { headers }) =>
      /\d-\d/.test(headers.range) ? { total: '*' } : { status: 400 },
    );
    expect(await failure(part(cdn.url, -22))).toMatchObject({ status: 400 });
  });

  test('drops a first reply that would take long to read through', async () => {
    hurryClock();
    const { url } = await serveInTurn((request, response) =>
      sendFile(
        request,
        response,
        bytes,
        /\d-\d/.test(request.headers.range) ? {} : { ranges: false, stallAfter: 99 },
      ),
    );
    const { decisions, options } = listening();
    expectBytes(await readPart(url, -22, undefined, { ...options, readTimeout: 0 }), bytes.subarray(-22));
    expect(decisions()).toContain('fallback connection-needed');
  });
});

test.each([
  [{ etag: null }, {}, /not resumed.*no validator/],
  [{}, { headers: { range: 'bytes=1-' } }, /not resumed.*Range/],
  [{}, { method: 'POST' }, /not resumed.*method/],
])('a cut with %j and %j says why it was not resumed', async (style, options, message) => {
  const { url } = await serveFile(bytes, { ...style, ...CUT });
  for (const call of [read, saved]) await expect(call(url, options)).rejects.toThrow(message);
});

test('Azure’s Md5Mismatch is tried again', async () => {
  const body = '\ufeff<?xml version="1.0" encoding="utf-8"?><Error><Code>Md5Mismatch</Code></Error>';
  const store = await serveStore(({ response, index }) => index === 0 && response.writeHead(400).end(body));
  await uploadParts(Buffer.from('a'), [{ url: `${store.url}/1`, from: 0, to: 0 }]);
  expect(store.texts()).toEqual(['a']);
});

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
