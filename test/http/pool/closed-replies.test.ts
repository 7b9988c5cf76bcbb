// A reply that is closed near its end is drained, so that its connection can be kept.
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, MiB, eventually } from '../../support/data.js';
import { serve } from '../../support/servers.js';

test.each([
  [100 * KiB, 1],
  [MiB, 2],
])('a reply that is closed with %i bytes to come leaves %i connections used', async (length, count) => {
  let finish;
  const server = await serve((_, response) => {
    response.writeHead(200, { 'content-length': length }).flushHeaders();
    finish = () => response.end(Buffer.alloc(length));
  });
  await (await open(server.url)).close();
  finish();
  await sleep(100);
  await (await open(server.url)).close();
  expect(server.connections()).toBe(count);
  // The second one's rest never comes.
  await eventually(() => expect(server.sockets.size).toBe(0));
});
