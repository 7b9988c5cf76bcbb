// Ranges are tried even if not advertised, and a plain reply serves where they are refused.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { download } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { expectJump, readPart } from '../../support/calls.js';
import { MiB, expectBytes, failure, folder, noise } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

const bytes = noise(4 * MiB);
const FAR = 3 * MiB;

describe('a jump', () => {
  test('is tried where ranges are not advertised', async () => {
    const { url } = await serveFile(bytes, (index) => ({
      headers: { 'accept-ranges': '' },
      ...(index === 0 && { stallAfter: 9 }),
    }));
    await expectJump(url, bytes, FAR);
  });

  test.each(['', 'bytes'])(
    'that is refused under Accept-Ranges %j reads on in the first reply',
    async (units) => {
      const server = await serveFile(bytes, (index) =>
        index ? { status: 403 } : { headers: { 'accept-ranges': units } },
      );
      const onRetry = vi.fn();
      await expectJump(server.url, bytes, FAR, { onRetry });
      expect([server.requests.length, onRetry.mock.calls]).toEqual([2, []]);
    },
  );
});

test('a part, and a download with saved state, get past a 403 to every range', async () => {
  const { url } = await serveFile(bytes, (index, { headers }) =>
    index === 0 ? { breakAfter: MiB } : headers.range && { status: 403 },
  );
  const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
  await failure(download(url, place));
  expectBytes(readFileSync((await download(url, place)).path), bytes);
  expectBytes(await readPart(url, 100, 200), bytes.subarray(100, 201));
});
