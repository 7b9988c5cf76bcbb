// Closing or aborting a reader reaches the streams of the readers that were made from it.
import { getEventListeners } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { ChunkedIO, ClosedError, part } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { MiB, failure, noise, split, using } from '../../support/data.js';

const boom = new Error('boom');
const bytes = noise(4 * MiB);
const packed = gzipSync(bytes, { level: 1 });

const parentOf = (options) => ChunkedIO.fromFile(new Blob([packed]), options);
const sliceOf = async (io) => (await io.slices({ bytes: 3 * MiB }).next()).value;

const CHILDREN = {
  'a part': (io) => part(io, 0),
  'a decompressed reader': (io) => io.decompressed(),
  'a slice': sliceOf,
  'a part of a part': async (io) => part(await part(io, 0), 1),
  'a decompressed part': async (io) => (await part(io, 0)).decompressed(),
  'a slice of a part': async (io) => sliceOf(await part(io, 0)),
  'a decompressed slice': async (io) => (await sliceOf(io)).decompressed(),
};

/** Resolves once the stream has stopped reading, with the pipeline's failure to come. */
async function stall(io, stream = io.toReadable()) {
  const failed = failure(pipeline(stream, new Writable({ highWaterMark: 1, write() {} })));
  for (let pos; pos !== io.pos || pos === 0; await setTimeout(30)) pos = io.pos;
  return { failed };
}

async function collect() {
  for (let round = 0; round < 3; round++) {
    await setImmediate();
    globalThis.gc();
  }
}

describe.each(Object.entries(CHILDREN))('a stalled pipeline from %s', (_, childOf) => {
  test("fails with the reason of the parent's abort, though only the signal is kept", async () => {
    const controller = new AbortController();
    const start = async () => stall(await childOf(await parentOf({ signal: controller.signal })));
    const { failed } = await start();
    await collect();
    controller.abort(boom);
    expect(await failed).toBe(boom);
  });

  test.each([
    ['toReadable', (io) => io.toReadable()],
    ['toWebStream', (io) => Readable.fromWeb(io.toWebStream())],
  ])('by %s fails when the parent closes, and closes its reader', async (_, toStream) => {
    const parent = await parentOf();
    const child = await childOf(parent);
    const { failed } = await stall(child, toStream(child));
    await parent.close();
    expect(await failed).toBeInstanceOf(ClosedError);
    expect(child.closed).toBe(true);
  });
});

test("a slice's reads reject with the reason of the parent's abort", async () => {
  const controller = new AbortController();
  const slice = await sliceOf(await parentOf({ signal: controller.signal }));
  controller.abort(boom);
  expect(await failure(slice.read(1))).toBe(boom);
});

test('a stream that does not own its part fails, and leaves the part open', async () => {
  const parent = await parentOf();
  const child = using(await part(parent, 0));
  const { failed } = await stall(child, child.toReadable({ autoClose: false }));
  await parent.close();
  expect([(await failed).constructor, child.closed]).toEqual([ClosedError, false]);
});

test('a decompressed stream outlives the parent that it has read to its end', async () => {
  const stream = new ChunkedIO(split(packed, [70_000])).decompressed().toReadable();
  expect(Buffer.concat(await stream.toArray()).equals(bytes)).toBe(true);
});

test('an open parent keeps nothing of a part that has closed, nor a signal of that parent', async () => {
  const { signal } = new AbortController();
  const parents = [await parentOf({ signal })];
  const streamAndClose = async () => {
    const child = await part(parents[0], 0);
    const stream = child.toReadable();
    const { failed } = await stall(child, stream);
    await child.close();
    await failed;
    return new WeakRef(stream);
  };
  const stream = await streamAndClose();
  await collect();
  expect(stream.deref()).toBeUndefined();
  parents.pop();
  await expect.poll(() => collect().then(() => getEventListeners(signal, 'abort'))).toEqual([]);
});
