// A read can be cancelled by itself, and a range that no read needs any more goes with it.
import { getEventListeners } from 'node:events';
import { ChunkedIO, ClosedError, open, part } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { BACKINGS } from '../support/backings.js';
import {
  KiB,
  MiB,
  eventually,
  expectBytes,
  failure,
  forever,
  noise,
  stalling,
  using,
} from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const bytes = noise(8 * MiB);
const at = (position, length = 9) => bytes.subarray(position, position + length);

describe.each(Object.keys(BACKINGS).filter((name) => !name.endsWith('no cache')))('on %s', (backing) => {
  test('readAt rejects with its signal’s reason, and the reader stays open', async () => {
    const io = using(await (await BACKINGS[backing]())(at(0, 99), [7]));
    const controller = new AbortController();
    const { signal } = controller;
    const reading = failure(io.readAt(50, 9, { signal }));
    controller.abort('panned');
    expect(await reading).toBe('panned');
    expectBytes(await io.read(9), at(0));
    expect(await failure(io.readAt(9, 1, { signal }))).toBe('panned');
    const live = new AbortController().signal;
    expectBytes(await io.readAt(50, 9, { signal: live }), at(50));
    expect([getEventListeners(signal, 'abort'), getEventListeners(live, 'abort')]).toEqual([[], []]);
  });

  test('readAt gives the whole of an ArrayBuffer of its own', async () => {
    const content = at(0, 20_000);
    const io = using(await (await BACKINGS[backing]())(content, [7000]));
    await io.peek(9);
    for (const [from, length] of [
      [0, 0],
      [1, 5],
      [1, 5],
      [99, 100],
      [6990, 12_000],
      [19_990, 99],
      [30_000, 9],
    ]) {
      const { buffer, byteOffset } = await io.readAt(from, length);
      expect([Buffer.from(buffer), byteOffset]).toEqual([content.subarray(from, from + length), 0]);
      structuredClone(buffer, { transfer: [buffer] });
    }
  });
});

test('a signal that is none is refused by name', async () => {
  await expect(using(new ChunkedIO('a')).readAt(0, 1, { signal: 'stop' })).rejects.toThrow(/signal must be/);
});

test('a one-shot source is not pulled on for a read that was cancelled', async () => {
  const controller = new AbortController();
  let pulls = 0;
  async function* endless() {
    for (;;) yield (++pulls === 3 && controller.abort(), 'a');
  }
  await failure(using(new ChunkedIO(endless())).readAt(MiB, 1, { signal: controller.signal }));
  await new Promise(setImmediate);
  expect(pulls).toBe(3);
});

/** Holds every request for the first half of the file but the probe's, before or after its head. */
async function serveHeld(phase) {
  const held = new Set();
  const server = await serve((request, response, index) => {
    if (index === 0 || parseInt(request.headers.range.slice(6)) >= 4 * MiB)
      return sendFile(request, response, bytes);
    held.add(response.on('close', () => held.delete(response)));
    if (phase === 'after their heads') sendFile(request, response, bytes, { stallAfter: 0 });
  });
  return { ...server, held };
}

const CANCELLED = {
  'readAt with a signal': (io, from, signal) => io.readAt(from, 200 * KiB, { signal }),
  'a part with a signal': async (io, from, signal) =>
    (await part(io, from, from + 200 * KiB, { signal })).read(),
  'readAt with a signal, on a part': async (io, from, signal) =>
    using(await part(io, from)).readAt(0, 200 * KiB, { signal }),
  'a part that is closed': async (io, from, signal) => {
    const child = await part(io, from, from + 200 * KiB);
    signal.addEventListener('abort', () => child.close());
    return child.read();
  },
};

describe.each(['before their heads', 'after their heads'])(
  'twelve slow reads that are cancelled %s',
  (phase) => {
    test.each(Object.keys(CANCELLED))('leave no request open, as %s', async (way) => {
      const server = await serveHeld(phase);
      const io = using(await open(server.url, { probe: 9 }));
      const controllers = Array.from({ length: 12 }, () => new AbortController());
      const reads = controllers.map(({ signal }, index) =>
        failure(CANCELLED[way](io, (index + 1) * 300 * KiB, signal)),
      );
      await eventually(() => expect(server.held.size).toBe(8));
      for (const controller of controllers) controller.abort(new ClosedError('panned'));
      for (const error of await Promise.all(reads)) expect(error).toBeInstanceOf(ClosedError);
      expectBytes(await io.readAt(5 * MiB, 9), at(5 * MiB));
      await eventually(() => expect(server.held.size).toBe(0));
      expect(server.requests).toHaveLength(10);
    });
  },
);

test('a range that another read shares is not cancelled, and one that none needs has its signal aborted', async () => {
  const calls = [];
  const range = (from, to, signal) =>
    new Promise((resolve) => calls.push({ signal, answer: () => resolve(bytes.subarray(from, to + 1)) }));
  const io = using(ChunkedIO.fromRanges({ size: bytes.length, range }));
  const controller = new AbortController();
  const cancelled = [0, MiB].map((from) => failure(io.readAt(from, 9, { signal: controller.signal })));
  const kept = io.readAt(99, 9);
  await eventually(() => expect(calls).toHaveLength(2));
  controller.abort();
  await Promise.all(cancelled);
  expect(calls.map(({ signal }) => signal.aborted)).toEqual([false, true]);
  calls[0].answer();
  expectBytes(await kept, at(99));
});

test('a read that is cancelled in the tick that made it asks for nothing, and widens no other', async () => {
  const server = await serveFile(bytes);
  const io = using(await open(server.url, { probe: 9 }));
  const controller = new AbortController();
  const cancelled = failure(io.readAt(MiB + 9, 99 * KiB, { signal: controller.signal }));
  const kept = io.readAt(MiB, 9);
  controller.abort();
  await Promise.all([cancelled, kept]);
  expect(server.ranges().slice(1)).toEqual([`bytes=${MiB}-${MiB + 2047}`]);
});

test('the prefetches of a large read are cancelled with it', async () => {
  const signals = [];
  const range = (from, _, signal) => (signals.push(signal), from === 0 ? stalling(at(0)) : forever());
  const io = using(ChunkedIO.fromRanges({ size: bytes.length, range }, { connections: 4 }));
  const controller = new AbortController();
  const reading = failure(io.readAt(0, bytes.length, { signal: controller.signal }));
  await eventually(() => expect(signals).toHaveLength(4));
  controller.abort();
  await reading;
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, true, true]);
});

test('the first reply stays when a read of it is cancelled', async () => {
  const finish = vi.fn();
  const server = await serve((request, response) => {
    sendFile(request, response, bytes, { stallAfter: 9 });
    finish.mockImplementation(() => response.end(bytes.subarray(9)));
  });
  const io = using(await open(server.url));
  await failure(io.readAt(99, 9, { signal: AbortSignal.timeout(30) }));
  finish();
  expectBytes(await io.read(), bytes);
  expect(server.requests).toHaveLength(1);
});

test('a reader holds no more after many reads, failed and cancelled ones among them, than after a few', async () => {
  const { stdout } = await runProgram(`
    import { getEventListeners } from 'node:events';
    let calls = 0;
    const range = async (from, to) => { if (++calls % 7 === 0) throw new Error('down'); return new Uint8Array(to - from + 1); };
    const io = lib.ChunkedIO.fromRanges({ size: 2 ** 22, range }, { maxCacheSize: 2 ** 20 });
    const { signal } = new AbortController();
    let next = 1;
    async function heapAfter(reads) {
      await Promise.all(Array.from({ length: 16 }, async () => {
        while (reads-- > 0) {
          const own = reads % 10 === 0 ? new AbortController() : undefined;
          const reading = io.readAt((next = (next * 48271) % 2147483647) % 2 ** 22, 100, { signal: own?.signal ?? signal });
          own?.abort('stop');
          await reading.catch(() => {});
        }
      }));
      gc();
      return process.memoryUsage().heapUsed;
    }
    const early = await heapAfter(5000);
    console.log(JSON.stringify([(await heapAfter(25_000)) - early, getEventListeners(signal, 'abort').length]));`);
  const [growth, listeners] = JSON.parse(stdout);
  expect([growth < 500 * KiB, listeners]).toEqual([true, 0]);
});
