// A redirect is followed anew when its target keeps failing.
import { expect, test } from 'vitest';
import { read } from '../support/calls.js';
import { KiB, MiB, expectBytes, noise } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(4 * MiB);
const REST = `bytes=${MiB - 4 * KiB}-${bytes.length - 1}`;

test.each([
  ['a 503', { status: 503 }],
  ['a 503 with Retry-After', { status: 503, headers: { 'retry-after': 1 } }],
  ['a 429 for an hour', { status: 429, headers: { 'retry-after': 3600 } }],
])(
  'a redirect’s target that answers %s for good is left for the mirror that the first URL names',
  async (_, fault) => {
    const dead = await serveFile(bytes, (index) => (index ? fault : { breakAfter: MiB }));
    const live = await serveFile(bytes);
    const front = await serveFile('', (index) => ({
      status: 302,
      headers: { location: (index ? live : dead).url },
    }));
    expectBytes(await read(front.url, { retries: 2 }), bytes);
    expect([dead.requests.length, live.ranges()]).toEqual([2, [REST]]);
  },
);
