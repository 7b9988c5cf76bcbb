// A first reply that works is not given up for a range that has not been answered, until the deadline.
import { createClient, open, part } from 'chunked-io';
import { beforeEach, describe, expect, test } from 'vitest';
import { KiB, MiB, clock, expectBytes, hurryClock, noise, onClock, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendEndless, sendFile, serve, serveInTurn } from '../support/servers.js';

const bytes = noise(6 * MiB);
const FAR = 5 * MiB;
const farBytes = bytes.subarray(FAR, FAR + 99);

beforeEach(() => hurryClock(10));

/** Sends the first reply in twenty steps over `duration`. Later requests get `later`. */
function serveSlowly(duration, later, faults) {
  return serve(async (request, response, index) => {
    if (index > 0) return later(request, response);
    sendFile(request, response, bytes, { ...faults, stallAfter: 0 });
    const step = Math.ceil(bytes.length / 20);
    for (let at = 0; at < bytes.length; at += step) {
      response.write(bytes.subarray(at, at + step));
      await onClock(duration / 20);
    }
    response.end();
  });
}

const refuseAfter = (delay, status, headers) => (_, response) =>
  onClock(delay).then(() => response.writeHead(status, headers).end());

const LATER_REQUESTS = {
  'are refused after 2 s': refuseAfter(2000, 403),
  'are refused after 0.9 s on each of two hops': (request, response) =>
    refuseAfter(900, ...(request.url === '/' ? [302, { location: '/hop' }] : [403]))(request, response),
  'get a 429 after 2 s': refuseAfter(2000, 429),
  'get a 429 at once': refuseAfter(0, 429),
  'are told to come back in a minute': refuseAfter(0, 503, { 'retry-after': 60 }),
  'are never answered': () => {},
};

const FAR_READS = {
  readAt: async (url) => using(await open(url)).readAt(FAR, 99),
  'a seek with no cache': async (url) => {
    const io = using(await open(url, { rewindable: false, connections: 4 }));
    await io.seek(FAR);
    return io.read(99);
  },
  'readAt under maxConnections': async (url) =>
    (await using(createClient({ maxConnections: 1 })).open(url)).readAt(FAR, 99),
};

describe.each(Object.keys(LATER_REQUESTS))('where later requests %s', (later) => {
  test.each(Object.keys(FAR_READS))('%s gets its bytes from the first reply', async (read) => {
    const { url } = await serveSlowly(5000, LATER_REQUESTS[later]);
    expectBytes(await FAR_READS[read](url), farBytes);
  });

  test('a part at the end gets its bytes from the first reply, if that ignored its suffix range', async () => {
    const { url } = await serveSlowly(5000, LATER_REQUESTS[later], { ranges: false });
    expectBytes(await using(await part(url, -99)).read(), bytes.subarray(-99));
  });
});

test('a first reply that will get there within the deadline again is kept past it', async () => {
  const { url, requests } = await serveSlowly(17_000, () => {});
  expectBytes(await FAR_READS.readAt(url), farBytes);
  expect(requests).toHaveLength(2);
});

test('time in which the event loop was blocked does not use up the deadline', async () => {
  const { url } = await serveSlowly(5000, refuseAfter(2000, 403));
  const reading = using(await open(url)).readAt(FAR, 99);
  await onClock(100);
  for (const until = clock.now() + 11_000; clock.now() < until;);
  expectBytes(await reading, farBytes);
});

test('many reads that meet a busy server ask it once each at most, until one has read on', async () => {
  const { url, requests } = await serveSlowly(3000, refuseAfter(0, 429));
  const io = using(await open(url));
  const starts = Array.from({ length: 100 }, (_, index) => MiB + index * 50 * KiB);
  const reads = await Promise.all(starts.map((at) => io.readAt(at, 9)));
  expect(reads).toEqual(starts.map((at) => bytes.subarray(at, at + 9)));
  expect(requests.length).toBeLessThan(10);
});

test('a seek leaves the first reply open while its prefetches are unanswered', async () => {
  const { url } = await serveSlowly(3000, refuseAfter(2000, 403));
  const io = using(await open(url, { connections: 4 }));
  await io.read(200 * KiB);
  await io.seek(FAR);
  expectBytes(await io.read(99), farBytes);
});

test('a reader with connections that pauses reads all of a slow URL that is good for one request', async () => {
  const { url } = await serveSlowly(0, refuseAfter(2000, 403));
  const io = using(await open(url, { connections: 4 }));
  const chunks = [];
  for (let chunk; (chunk = await io.read(MiB)); await onClock(1000)) chunks.push(chunk);
  expectBytes(Buffer.concat(chunks), bytes);
});

describe('a first reply that breaks while it is read on leaves the bytes to the range', () => {
  const serveBreaking = (faults) =>
    serve(async (request, response, index) => {
      if (index > 0) await onClock(3000);
      sendFile(request, response, bytes, index > 0 ? { etag: faults.etag } : { ...faults, breakAfter: MiB });
    });

  test('in a reader, at no retry’s cost', async () => {
    const io = using(await open((await serveBreaking({})).url, { retries: 0 }));
    expectBytes(await io.readAt(FAR, 99), farBytes);
  });

  test('in a part of a file with no validator', async () => {
    const { url } = await serveBreaking({ etag: null, ranges: false });
    expectBytes(await using(await part(url, -99)).read(), bytes.subarray(-99));
  });
});

describe('on a server with one worker, the first reply is given up', () => {
  /** The time on the clock from the read until the first reply is closed. */
  async function timeToGiveUp(size, options, read) {
    let closedAt;
    const { url } = await serveInTurn((request, response, index) => {
      const [from, to] = request.headers.range?.match(/\d+/g).map(Number) ?? [0, size - 1];
      const range = index > 0 && { 'content-range': `bytes ${from}-${to}/${size}` };
      response.writeHead(range ? 206 : 200, { etag: '"1"', 'content-length': to - from + 1, ...range });
      if (range) return to - from < MiB ? response.end(Buffer.alloc(to - from + 1)) : sendEndless(response);
      response.on('close', () => (closedAt = clock.now())).write(Buffer.alloc(MiB));
    });
    const io = using(await open(url, options));
    await io.read(MiB);
    const start = clock.now();
    expect(await io.readAt(read, 9)).toEqual(Buffer.alloc(9));
    return closedAt - start;
  }

  test.each([
    ['at the deadline', {}, 100 * MiB, 10_000],
    ['at half of readTimeout', { readTimeout: 8000 }, 100 * MiB, 4000],
    ['at half of connectTimeout', { connectTimeout: 8000 }, 100 * MiB, 4000],
    ['at the deadline where both are off', { readTimeout: 0, connectTimeout: 0 }, 100 * MiB, 10_000],
    ['after 1.5 s for bytes that are out of its reach', {}, 600 * MiB, 1500],
    ['after 1.5 s for bytes that lie behind it', { maxCacheSize: 0 }, 0, 1500],
  ])('%s', async (_, options, position, least) => {
    // A busy machine stretches every wait, so the ticks of the clock are counted, and not its time.
    const { after } = clock;
    let counted = 0;
    clock.after = (milliseconds, action) => after(milliseconds, () => ((counted += milliseconds), action()));
    expect(await timeToGiveUp(2 ** 30, options, position)).toBeGreaterThanOrEqual(least);
    // The race and the call's own waiting request each count.
    expect(counted / 2).toBeLessThan(least * 1.5);
  });
});

test('a server that answers 503 while the first reply is open is asked again at the deadline', async () => {
  let first;
  const { url } = await serve((request, response, index) => {
    if (index === 0) return sendFile(request, (first = response), bytes, { stallAfter: MiB });
    return first.socket?.readable ? response.writeHead(503).end() : sendFile(request, response, bytes);
  });
  const { options, decisions } = listening();
  expectBytes(await using(await open(url, options)).readAt(FAR, 99), farBytes);
  expect(decisions()).toContain('fallback connection-needed');
});

test('a prefetch that trickles is kept until another connection has overtaken it', async () => {
  let [slow, refused] = [];
  const { url } = await serve((request, response, index) => {
    if (index === 0) return sendFile(request, response, bytes, { stallAfter: 3 * MiB });
    // The URL expires once every range has been asked for.
    if (slow && index > 3) return (response.writeHead(403).end(), (refused ??= slow()));
    const [from, to] = request.headers.range.match(/\d+/g).map(Number);
    if (to < bytes.length - 1) return sendFile(request, response, bytes);
    sendFile(request, response, bytes, { stallAfter: 99 * KiB });
    slow = () => response.end(bytes.subarray(from + 99 * KiB));
  });
  const io = using(await open(url, { connections: 4, rewindable: false, retries: 0 }));
  expectBytes(await io.read(), bytes);
  expect(refused).toBeDefined();
});
