// Keeping or transferring a chunk can’t harm the transfer.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from 'chunked-io';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { saved } from '../../support/calls.js';
import { KiB, MiB, expectBytes, noise, split, using } from '../../support/data.js';
import { sendFile, serve, serveFile } from '../../support/servers.js';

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
