// Reading ahead on several connections. These tests count, and never time.
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkedIO, SourceChangedError, createClient, open, part } from 'chunked-io';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { read } from '../support/calls.js';
import { KiB, MiB, collect, expectBytes, failure, noise, split, using } from '../support/data.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const bytes = noise(24 * MiB);
const all = async (io) => Buffer.concat(await collect(io));

/** A range source that tells what it was asked for, and how much of that ran at once. */
function counted(size, content = (from, end) => bytes.subarray(from, end)) {
  const seen = { asked: [], open: 0, peak: 0, aborted: 0 };
  async function* range(from, to, signal) {
    seen.asked.push([from, to]);
    seen.peak = Math.max(seen.peak, ++seen.open);
    signal.addEventListener('abort', () => seen.aborted++);
    try {
      await sleep(2);
      yield* split(await content(from, to + 1), [200_000]);
    } finally {
      seen.open--;
    }
  }
  return { source: { size, range }, seen };
}

/** Its first reply stalls after 10 MiB, so the rest has to come side by side. */
const slowFirst = (faults) =>
  serveFile(bytes, (index, request) => (index === 0 ? { stallAfter: 10 * MiB } : faults?.(index, request)));

describe('connections for a reader', () => {
  test.each([
    ['open()', async (url, options) => all(using(await open(url, { ...options, rewindable: false }))), 0],
    ['a cached open()', async (url, options) => all(using(await open(url, options))), 0],
    ['one readAt', async (url, options) => using(await open(url, options)).readAt(9, bytes.length), 9],
    ['part()', async (url, options) => all(using(await part(url, 9, undefined, options))), 9],
    ['a client', async (url, options) => all(using(await using(createClient(options)).open(url))), 0],
  ])('fetch ranges side by side for %s, each with an overlap', async (_, fetchAll, from) => {
    const server = await slowFirst();
    const progress = [];
    const onProgress = ({ transferred, total }) => progress.push(total - transferred);
    expectBytes(await fetchAll(server.url, { connections: 4, onProgress }), bytes.subarray(from));
    const ranges = server
      .ranges()
      .slice(1)
      .map((range) => range.match(/\d+/g).map(Number))
      .sort(([a], [b]) => a - b);
    expect(ranges.slice(1).map(([start], index) => ranges[index][1] + 1 - start)).toEqual(
      Array(6).fill(4 * KiB),
    );
    expect(progress.at(-1)).toBe(0);
  });

  test('are a ceiling for a range source, which is asked for each byte once', async () => {
    const { source, seen } = counted(bytes.length);
    expectBytes(await all(using(ChunkedIO.fromRanges(source, { connections: 3 }))), bytes);
    expect([seen.peak, seen.asked.reduce((sum, [from, to]) => sum + to - from + 1, 0)]).toEqual([
      3,
      bytes.length,
    ]);
  });

  test('stay unused while it only sniffs, stop when it pauses, and are given up at a seek', async () => {
    const { source, seen } = counted(
      2 ** 40,
      async (from, end) => (from > 9 * MiB && from < 2 ** 30 && (await sleep(300)), Buffer.alloc(end - from)),
    );
    const io = using(ChunkedIO.fromRanges(source, { connections: 4, rewindable: false }));
    await io.read(60 * KiB);
    expect(seen.asked).toHaveLength(1);
    while (io.pos < MiB) await io.readPartial();
    await sleep(100);
    const furthest = Math.max(...seen.asked.map(([, to]) => to));
    expect([furthest > 9 * MiB, furthest <= io.pos + (4 * 4 + 8) * MiB]).toEqual([true, true]);
    await io.seek(2 ** 35);
    expect(seen.aborted).toBeGreaterThan(1);
  });

  test('show a failure far ahead only when the reader gets there', async () => {
    const boom = new Error('boom');
    let failedAt;
    const { source } = counted(bytes.length, (from, end) =>
      from > 6 * MiB ? Promise.reject(((failedAt ??= from), boom)) : bytes.subarray(from, end),
    );
    const io = using(ChunkedIO.fromRanges(source, { connections: 4 }));
    expect(await failure(io.read())).toBe(boom);
    expectBytes(await io.read(failedAt), bytes.subarray(0, failedAt));
  });

  test.each([
    ['refuses them', { status: 403 }],
    ['is busy', { status: 503 }],
    ['ignores ranges', { ranges: false }],
    ['sends other bytes', { content: noise(bytes.length, 2) }],
    ['stalls on them', { stallAfter: 9 }],
    ['cuts them', { breakAfter: 99 * KiB }],
  ])('change nothing where the server %s', async (_, fault) => {
    const { url } = await serveFile(bytes, (_, { headers }) => headers.range && fault);
    expectBytes(await read(url, { connections: 4, retries: 0, readTimeout: 0 }), bytes);
  });

  test.each([1, 2])('change nothing after a probe, where the server allows %i at a time', async (limit) => {
    let busy = 0;
    const { url } = await serve((request, response) => {
      if (busy >= limit) return response.writeHead(403).end();
      busy++;
      response.on('close', () => busy--);
      sendFile(request, response, bytes);
    });
    expectBytes(await read(url, { connections: 8, probe: 4100 }), bytes);
  });

  test('let a seek or readAt pass over ranges that have stalled or failed', async () => {
    const stuck = (from, end) => from < 10 * MiB && end > 10 * MiB;
    for (const fault of [() => new Promise(() => {}), () => Promise.reject(new Error('boom'))]) {
      const { source } = counted(bytes.length, (from, end) =>
        stuck(from, end) ? fault() : bytes.subarray(from, end),
      );
      const io = using(ChunkedIO.fromRanges(source, { connections: 8 }));
      while (io.pos < MiB) await io.readPartial();
      await sleep(120);
      expectBytes(await io.readAt(22 * MiB, 9), bytes.subarray(22 * MiB, 22 * MiB + 9));
      await io.seek(20 * MiB);
      expectBytes(await io.read(9), bytes.subarray(20 * MiB, 20 * MiB + 9));
    }
  });

  test('never join a range of another file, however it is labelled', async () => {
    const { url } = await slowFirst((index) => index > 3 && { content: noise(bytes.length, 2) });
    const io = using(await open(url, { connections: 4 }));
    await expect(io.read()).rejects.toThrow(SourceChangedError);
    const chunks = [];
    await failure(
      (async () => {
        for await (const chunk of io) chunks.push(chunk);
      })(),
    );
    expectBytes(Buffer.concat(chunks), bytes.subarray(0, Buffer.concat(chunks).length));
  });

  test('give the same bytes for any reads, seeks and number', async () => {
    const spot = fc.tuple(fc.boolean(), fc.nat(240), fc.constantFrom(1, 5000, 700_000, 6_000_000));
    const { url } = await serveFile(bytes);
    const property = fc.asyncProperty(
      fc.array(spot, { minLength: 3, maxLength: 9 }),
      fc.integer({ min: 2, max: 10 }),
      fc.boolean(),
      async (spots, connections, remote) => {
        const io = remote
          ? await open(url, { connections })
          : ChunkedIO.fromRanges(counted(bytes.length).source, { connections });
        const check = async ([viaCursor, step, length]) => {
          const at = step * 100_003;
          const [, got] = await Promise.all(
            viaCursor ? [io.seek(at), io.read(length)] : [0, io.readAt(at, length)],
          );
          expect(got.equals(bytes.subarray(at, at + length))).toBe(true);
        };
        await Promise.all(spots.map(check)).finally(() => io.close());
      },
    );
    await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 25), endOnFailure: true });
  });
});
