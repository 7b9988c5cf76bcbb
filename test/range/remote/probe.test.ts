// The probe option makes the first request a range. These tests count, and never time.
import { open } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read } from '../../support/calls.js';
import { MiB, expectBytes, noise, using } from '../../support/data.js';
import { sendFile, serve, serveFile } from '../../support/servers.js';

const bytes = noise(24 * MiB);

describe('a probe', () => {
  test.each([
    [4100, 0, 'bytes=0-4099'],
    [-65_536, bytes.length - 65_536, 'bytes=-65536'],
    [-MiB, bytes.length - MiB, `bytes=-${MiB}`],
  ])(
    'of %i is one request on a kept connection, and the reader covers the whole file',
    async (probe, from, range) => {
      const server = await serveFile(bytes);
      const end = from + Math.abs(probe);
      let io;
      for (let round = 0; round < 3; round++) {
        await io?.close();
        io = using(await open(server.url, { probe }));
        expect([io.pos, io.size, io.data.status]).toEqual([0, bytes.length, 206]);
        expectBytes(await io.readAt(end - 8, 8), bytes.subarray(end - 8, end));
        expectBytes(await io.readAt(from, end - from), bytes.subarray(from, end));
      }
      expect([server.ranges(), server.connections()]).toEqual([[range, range, range], 1]);
      expectBytes(await io.read(), bytes);
    },
  );

  test('of the end is still there after reads elsewhere', async () => {
    const server = await serveFile(bytes);
    const io = using(await open(server.url, { probe: -999 }));
    for (let at = 0; at < 12 * MiB; at += MiB) await io.readAt(at, 9);
    expectBytes(await io.readAt(bytes.length - 999, 999), bytes.subarray(-999));
    expect(server.requests).toHaveLength(13);
  });

  test.each([
    ['no ranges', () => ({ ranges: false })],
    ['no validator', () => ({ etag: null })],
    ['no total', () => ({ total: '*' })],
    ['a refusal', (_, { headers }) => headers.range && { status: 403 }],
  ])('changes nothing on a server with %s', async (_, faults) => {
    const content = bytes.subarray(0, 99_999);
    for (const probe of [100, -100]) {
      const io = using(await open((await serveFile(content, faults)).url, { probe }));
      expect([io.size, io.data.status]).toEqual([content.length, 200]);
      expectBytes(await io.read(), content);
    }
  });

  test.each(['', 'ab'])('may be longer than the file %j', async (content) => {
    const { url } = await serve((request, response) => sendFile(request, response, content));
    for (const probe of [100, -100]) expect(String(await read(url, { probe }))).toBe(content);
  });

  test('must be an integer, and needs rewindable if it is negative', async () => {
    const { url, requests } = await serveFile('a');
    await expect(open(url, { probe: 1.5 })).rejects.toThrow(/probe must be an integer/);
    await expect(open(url, { probe: -1, rewindable: false })).rejects.toThrow(
      /negative probe needs a rewindable/,
    );
    expect(requests).toEqual([]);
  });
});
