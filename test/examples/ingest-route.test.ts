import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ingestInto } from '../../examples/ingest-route.mjs';
import { expectBytes, folder, noise, split, stalling } from '../support/data.js';
import { serveFile } from '../support/servers.js';
import { flacOf, m4aOf } from './formats.mjs';

const m4a = m4aOf('Last', 3e6);
const flac = flacOf('Hidden', 300_000);

function startRoute(options) {
  const uploads = folder();
  const route = ingestInto(uploads, { publicOnly: { allow: ['127.0.0.1'] }, ...options });
  const post = (query, init) => route(new Request(`http://app.test/${query}`, { method: 'POST', ...init }));
  return {
    fromUrl: (url) => post(`?${new URLSearchParams({ url })}`),
    upload: (chunks, init) => post('', { body: ReadableStream.from(chunks), duplex: 'half', ...init }),
    stored: () => readdirSync(uploads).map((name) => readFileSync(join(uploads, name))),
  };
}

const WAYS = {
  'a URL': async (route, bytes) => route.fromUrl((await serveFile(bytes)).url),
  'a URL with no ranges or length': async (route, bytes) =>
    route.fromUrl((await serveFile(bytes, { ranges: false, chunked: true })).url),
  'an upload': (route, bytes) => route.upload([bytes], { headers: { 'content-length': bytes.length } }),
  'an upload with no length': (route, bytes) => route.upload(split(bytes, [65_536])),
};

test.each(Object.entries(WAYS))('audio from %s is described and stored whole', async (_, send) => {
  for (const [bytes, type, title] of [
    [m4a, 'audio/x-m4a', 'Last'],
    [flac, 'audio/flac', 'Hidden'],
  ]) {
    const route = startRoute();
    const reply = await send(route, bytes);
    expect(reply.status).toBe(201);
    expect(await reply.json()).toMatchObject({ type, title, seconds: 60, size: bytes.length });
    expectBytes(route.stored()[0], bytes);
  }
});

test.each(Object.entries(WAYS))('what is too large, or no audio, is refused from %s', async (_, send) => {
  const route = startRoute({ maxSize: 1e6 });
  const statuses = [];
  for (const bytes of [m4a, noise(500_000), Buffer.from('fLaC\0'), Buffer.alloc(0)])
    statuses.push((await send(route, bytes)).status);
  expect([statuses, route.stored()]).toEqual([[413, 415, 415, 415], []]);
});

test('a large file of the wrong type costs one small request', async () => {
  const server = await serveFile(noise(5e6));
  expect((await startRoute().fromUrl(server.url)).status).toBe(415);
  expect(server.ranges()).toEqual(['bytes=0-8191']);
});

test('a private, malformed or missing URL is refused', async () => {
  const server = await serveFile(m4a, { status: 404 });
  expect((await startRoute({ publicOnly: undefined }).fromUrl(server.url)).status).toBe(400);
  expect(server.requests).toEqual([]);
  expect((await startRoute().fromUrl('song.m4a')).status).toBe(400);
  expect((await startRoute().fromUrl(server.url)).status).toBe(422);
});

test('an upload that stalls while it is being stored leaves no file', async () => {
  const route = startRoute({ timeout: 300 });
  const reply = await route.upload(stalling(flac.subarray(0, -1)), {
    headers: { 'content-length': flac.length },
  });
  expect([reply.status, route.stored()]).toEqual([408, []]);
});
