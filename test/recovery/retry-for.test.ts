// retryFor outlasts a server that answers with errors while it restarts.
import { createClient, uploadParts } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { WHOLE_FILE_CALLS, read, saved } from '../support/calls.js';
import { KiB, MiB, clock, expectBytes, failure, noise } from '../support/data.js';
import { listening } from '../support/events.js';
import { serveFile, serveStore } from '../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };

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
      test.each(Object.keys(WHOLE_FILE_CALLS))('in %s, and no byte is thrown away', async (name) => {
        const server = await restarting(20_000, fault);
        const { ofType, options } = listening();
        expectBytes(
          await WHOLE_FILE_CALLS[name](server.url, { ...options, retryFor: 60_000, retries: 1 }),
          bytes,
        );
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
