// A file that can’t be read by range is read through, with an event.
import { open } from 'chunked-io';
import { expect, test } from 'vitest';
import { KiB, MiB, noise, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(24 * MiB);

test.each([
  ['a far read', {}],
  ['connections', { connections: 2 }],
])('%s on a file with no validator says once that it reads through', async (_, options) => {
  const { fallbacks, options: listener } = listening();
  const io = using(
    await open((await serveFile(bytes.subarray(0, MiB), { etag: null })).url, { ...options, ...listener }),
  );
  for (const at of [400 * KiB, 900 * KiB]) await io.readAt(options.connections ? 0 : at, 9);
  expect(fallbacks()).toEqual(['no-validator']);
});
