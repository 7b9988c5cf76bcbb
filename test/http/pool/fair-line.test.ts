// The order in which requests get one of a client's `maxConnections`.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'chunked-io';
import { expect, test } from 'vitest';
import { MiB, eventually, noise, using } from '../../support/data.js';
import { letOthersRun } from '../../support/disk-faults.js';
import { listening } from '../../support/events.js';
import { sendFile, serve } from '../../support/servers.js';

/** A client, and a server that answers only when it is told to. */
async function line(maxConnections) {
  const held = new Map();
  const server = await serve((request, response) => held.set(request.resume().url.slice(1), response));
  const client = using(createClient({ maxConnections }));
  const arrivals = async (count) => {
    await eventually(() => expect(server.requests.length).toBeGreaterThanOrEqual(count));
    return server.requests.map(({ url }) => url.slice(1));
  };
  const start = (call) => (call.catch(() => {}), letOthersRun());
  return {
    client,
    server,
    held,
    arrivals,
    call: (name, options) => start(client.open(`${server.url}/${name}`, options)),
    async upload(parts) {
      const sign = ({ number }) => `${server.url}/part${number}`;
      await start(client.uploadParts(Buffer.alloc(parts), sign, { partSize: 1, concurrency: parts }));
      await arrivals(maxConnections);
    },
    /** Answers a request, and resolves with the one that gets its connection. */
    async after(name) {
      await eventually(() => expect(held.has(name)).toBe(true));
      const count = server.requests.length;
      held.get(name).writeHead(200, { etag: '"1"', 'content-length': 0 }).end();
      return (await arrivals(count + 1))[count];
    },
  };
}

test('a call that has no connection left goes before calls that come later, so it can’t starve', async () => {
  const { upload, call, after } = await line(1);
  await upload(2);
  await call('earlier');
  expect(await after('part1')).toBe('earlier');
  await call('later');
  expect(await after('earlier')).toBe('part2');
});

test('a call that still has a connection goes after calls that have none', async () => {
  const { upload, call, after } = await line(2);
  await upload(3);
  await call('earlier');
  expect(await after('part1')).toBe('earlier');
  await call('later');
  expect(await after('earlier')).toBe('later');
  expect(await after('later')).toBe('part3');
});

test('a call that is aborted in line takes no connection with it', async () => {
  const { call, after } = await line(1);
  const controller = new AbortController();
  await call('first');
  await call('aborted', { signal: controller.signal });
  await call('last');
  controller.abort();
  expect(await after('first')).toBe('last');
});

test('a download’s own retry does not count as extra beside a connection that it could do without', async () => {
  const { client, server, held, arrivals, call, after } = await line(2);
  const { ofType, options } = listening();
  client.download(`${server.url}/file`, { ...options, connections: 2 }).catch(() => {});
  await arrivals(1);
  const primary = held.get('file');
  sendFile(primary.req, primary, noise(MiB), { stallAfter: 10_000 });
  await arrivals(2);
  await call('earlier');
  primary.destroy();
  await eventually(() => expect(ofType('retry', 'resume')).not.toEqual([]));
  // The backoff began before this wait, and so ends before it.
  await sleep(5);
  await letOthersRun();
  await call('later');
  expect(await after('earlier')).toBe('file');
});
