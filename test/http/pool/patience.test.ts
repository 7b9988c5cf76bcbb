// How long a call waits for a connection that a reader holds: before it takes that back, and before it gives up.
import { TimeoutError, createClient, open } from 'chunked-io';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { KiB, MiB, eventually, noise, using } from '../../support/data.js';
import { letOthersRun } from '../../support/disk-faults.js';
import { serveFile } from '../../support/servers.js';
import { stopClock } from '../../support/stopped-clock.js';

const BYTES = noise(4 * MiB);
const DEADLINE = 10_000;

/** How a reader can go on once it has lost its connection. */
const RESUMES = {
  'by range': {},
  'from the start': { ranges: false, headers: { 'accept-ranges': 'none' } },
  never: { etag: null },
};

/** Readers that hold all of a client's connections, each with a reply that does not end. */
async function occupied(
  resumes,
  { count = 1, client = using(createClient({ maxConnections: count })) } = {},
) {
  const time = stopClock();
  const server = await serveFile(BYTES, (_, { url }) =>
    url === '/' ? { ...RESUMES[resumes], stallAfter: BYTES.length - 1 } : { content: '' },
  );
  const readers = [];
  while (readers.length < count) readers.push(using(await client.open(server.url)));
  await letOthersRun();

  /** Starts another call. Its `state` becomes `served` when it has a connection, or else its error. */
  async function join(options) {
    const call = { state: 'waiting' };
    const onEvent = ({ type }) => type === 'request' && (call.state = 'served');
    call.done = client
      .open(`${server.url}/other?token=SECRET`, { onEvent, ...options })
      .then(using, (error) => call.state === 'waiting' && (call.state = error));
    await letOthersRun();
    return call;
  }
  return { ...time, server, readers, join };
}

describe('a reader keeps its connection', () => {
  test.each([
    ['by range', 200],
    ['from the start', DEADLINE / 2],
  ])('if it would go on %s, while it reads every %i ms', async (resumes, pause) => {
    const { advance, readers, join } = await occupied(resumes);
    const call = await join();
    for (let step = 0; step < 4; step++) {
      await readers[0].read(900 * KiB);
      await advance(pause);
    }
    expect(call.state).toBe('waiting');
  });

  test('if it would go on from the start, until the other call has itself waited for the deadline', async () => {
    const { advance, join } = await occupied('from the start');
    await advance(2 * DEADLINE);
    const call = await join();
    await advance(DEADLINE - 500);
    await letOthersRun();
    expect(call.state).toBe('waiting');
    await advance(1000);
    await eventually(() => expect(call.state).toBe('served'));
  });

  test('of a dispatcher for good, if it would go on from the start', async () => {
    const dispatcher = new Agent({ connections: 1 });
    onTestFinished(() => dispatcher.destroy());
    const client = { open: (url, options) => open(url, { ...options, dispatcher }) };
    const { advance, join, server } = await occupied('from the start', { client });
    await join({ retries: 0 });
    await advance(2 * DEADLINE);
    await letOthersRun();
    expect(server.requests).toHaveLength(1);
  });
});

test('one waiting call takes one connection back, and leaves no timer running', async () => {
  const { advance, join, pendingTimers, readers, server } = await occupied('by range', { count: 2 });
  const call = await join();
  await advance(DEADLINE);
  await call.done;
  expect([call.state, pendingTimers()]).toEqual(['served', 0]);
  for (const io of readers) await io.read(3 * MiB);
  expect(server.ranges().filter(Boolean)).toHaveLength(1);
});

test('an unread reader has time to make way, however short connectTimeout is', async () => {
  const { advance, join } = await occupied('by range');
  const call = await join({ connectTimeout: 100, retries: 0 });
  await advance(1000);
  await call.done;
  expect(call.state.message ?? '').not.toContain('maxConnections');
});

test('a call gives up only after its own connectTimeout, in words that don’t show its query', async () => {
  const { advance, join } = await occupied('never');
  await advance(60_000);
  const call = await join({ connectTimeout: 2000 });
  await advance(1900);
  expect(call.state).toBe('waiting');
  await advance(200);
  await call.done;
  expect(call.state).toBeInstanceOf(TimeoutError);
  expect(call.state.message).toMatch(/\/other.* got no connection/);
  expect(call.state.message).not.toContain('SECRET');
});
