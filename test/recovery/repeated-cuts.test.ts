// A transfer goes on while short replies bring new bytes, and ends when they bring none.
import { ConnectionError } from 'chunked-io';
import { expect, test } from 'vitest';
import { read } from '../support/calls.js';
import { MiB, expectBytes, noise } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(4 * MiB);

test.each([{ breakAfter: 3000 }, { most: 4200 }])(
  'replies that hold little more than an overlap, with %j, still complete the read',
  async (faults) => {
    const content = bytes.subarray(0, 99_999);
    const server = await serveFile(content, (index) => (index === 0 ? { breakAfter: 5000 } : faults));
    expectBytes(await read(server.url), content);
    expect(server.requests.length).toBeLessThan(60);
  },
);

test('a server that always breaks off at the same byte is not waited for as an outage', async () => {
  const server = await serveFile(bytes, { ranges: false, breakAfter: MiB });
  await expect(read(server.url)).rejects.toThrow(ConnectionError);
  expect(server.requests).toHaveLength(5);
});
