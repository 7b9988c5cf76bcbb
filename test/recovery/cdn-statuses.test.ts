// The statuses with which a CDN says that it could not reach its origin.
import { test } from 'vitest';
import { read } from '../support/calls.js';
import { MiB, expectBytes, noise } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(4 * MiB);

test.each([520, 521, 522, 523, 524])('status %i is tried again', async (status) => {
  expectBytes(await read((await serveFile(bytes, (index) => index === 0 && { status })).url), bytes);
});
