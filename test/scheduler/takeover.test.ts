// A reader with several connections does not wait on one that is slow or wrong.
import { buffer } from 'node:stream/consumers';
import { open } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, MiB, expectBytes, noise, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { sendFile, sendTrickle, serve } from '../support/servers.js';

const bytes = noise(24 * MiB);

test.each([
  ['the first, from its start', 0, 400],
  ['the first, later on', 0, 300 * KiB],
  ['an extra one', 2, 99 * KiB],
  ['the last one', 7, 99 * KiB],
])('an idle connection takes over from one that slows to a trickle: %s', async (_, slow, fast) => {
  const { url } = await serve((request, response, index) =>
    index === slow
      ? sendTrickle(request, response, bytes, fast)
      : sendFile(request, response, bytes, { stallAfter: index ? undefined : 4 * MiB }),
  );
  const { fallbacks, options: listener } = listening();
  const io = using(await open(url, { connections: 8, rewindable: false, readTimeout: 0, ...listener }));
  expectBytes(await buffer(io), bytes);
  expect(fallbacks()).toContain('timeout');
});

test('a range that does not match is given up with an event', async () => {
  const { url } = await serve((request, response, index) => {
    if (index > 0) return sendFile(request, response, noise(2 * MiB, 2));
    sendFile(request, response, bytes.subarray(0, 2 * MiB), { stallAfter: 1.5 * MiB });
    finish = () => response.end(bytes.subarray(1.5 * MiB, 2 * MiB));
  });
  let finish;
  const onEvent = ({ reason }) => reason === 'range-unusable' && finish();
  expectBytes(await using(await open(url, { connections: 4, onEvent })).read(), bytes.subarray(0, 2 * MiB));
});
