// What the HTTP layer hands out keeps nothing large alive, and nothing done to it can harm a transfer.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from 'chunked-io';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, noise, split, using } from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { deadUrl, sendFile, serve, serveFile, serveRaw } from '../support/servers.js';

const bytes = noise(6 * MiB);

test('a subscriber of undici’s channel may keep a download’s chunks', async () => {
  const { url } = await serveFile(bytes);
  const kept = [];
  const keep = ({ chunk }) => kept.push(chunk);
  subscribe('undici:request:bodyChunkReceived', keep);
  onTestFinished(() => unsubscribe('undici:request:bodyChunkReceived', keep));
  expectBytes(await saved(url), bytes);
  expectBytes(Buffer.concat(kept), bytes);
});

describe.each([
  ['our own connection', () => ({})],
  ['a rate', () => ({ maxBytesPerSecond: 2 * MiB })],
  ['a dispatcher', () => ({ dispatcher: new Agent({ pipelining: 0 }) })],
])('through %s', (way, optionsOf) => {
  const content = way === 'a rate' ? bytes.subarray(0, 600 * KiB) : bytes;

  test.each([
    ['a length', (request, response) => sendFile(request, response, content)],
    [
      'chunks',
      (_, response) => (split(content, [9000]).forEach((piece) => response.write(piece)), response.end()),
    ],
  ])('every chunk of a body with %s may be transferred', async (framing, answer) => {
    const io = using(
      await open((await serve(answer)).url, { rewindable: false, retries: 0, ...optionsOf() }),
    );
    const copies = [];
    let moved = 0;
    for await (const chunk of io) {
      // A pause lets the parser stop with bytes in hand.
      if (copies.push(Buffer.from(chunk)) % 50 === 1) await sleep(5);
      try {
        structuredClone(chunk, { transfer: [chunk.buffer] });
      } catch (error) {
        // From Node 21 on, this is how a buffer that is marked as untransferable is refused.
        expect(error.name).toBe('DataCloneError');
      }
      if (chunk.length === 0) moved++;
    }
    expectBytes(Buffer.concat(copies), content);
    if (framing === 'a length') expect(moved).toBeGreaterThan(copies.length / 2);
  });
});

test.each([
  ['a refused connection', () => deadUrl()],
  [
    'a name whose addresses all refuse',
    async () => (await deadUrl()).replace('127.0.0.1', 'twice.localhost'),
  ],
  ['a reset', async () => (await serveRaw((socket) => socket.resetAndDestroy())).url],
  ['a timeout', async () => (await serveRaw(() => {})).url],
  ['a head that is not HTTP', async () => (await serveRaw('x'.repeat(60_000))).url],
  ['a failed handshake', async () => (await serveRaw('x'.repeat(100))).url.replace('http', 'https')],
  ['a body that breaks off', async () => (await serveFile(bytes, { etag: null, breakAfter: MiB })).url],
  ['an error status', async () => (await serveFile('', { status: 403 })).url],
])('the error for %s keeps only kilobytes alive', async (_, start) => {
  const { stdout } = await runProgram(`
    const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
    (await import('node:dns')).default.lookup = (_, __, callback) => setImmediate(callback, null, addresses);
    const options = () => ({ method: 'POST', body: Buffer.alloc(2 ** 20), retries: 0, readTimeout: 300 });
    const fail = () => lib.open('${await start()}', options()).then((io) => io.read().finally(() => io.close()));
    // Closing sockets hold their buffers a little longer, so this waits until the figure has stopped falling.
    async function used() {
      for (let last = Infinity, steady = 0; ; ) {
        await new Promise((resolve) => setTimeout(resolve, 60, gc()));
        const now = process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers;
        steady = last - now < 100_000 ? steady + 1 : 0;
        if (steady === 2) return now;
        last = now;
      }
    }
    globalThis.kept = await Promise.allSettled(Array.from({ length: 20 }, fail));
    // On a busy machine the bodies can stay for some rounds before they fall. Those that errors hold never do.
    for (let round = 0; round < 20 && process.memoryUsage().arrayBuffers > 4 * 2 ** 20; round++) await used();
    const [failures, before] = [kept.filter(({ reason }) => reason instanceof lib.ChunkedIOError).length, await used()];
    kept.length = 0;
    console.log(JSON.stringify([failures, (before - (await used())) / 20]));`);
  const [failures, each] = JSON.parse(stdout);
  expect(failures).toBe(20);
  expect(each).toBeLessThan(32 * KiB);
});
