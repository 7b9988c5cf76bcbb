import { test } from 'vitest';
import { saved } from '../../support/calls.js';
import { KiB, MiB, expectBytes, noise } from '../../support/data.js';
import { sendFile, serve } from '../../support/servers.js';

test('an extra range that is still unanswered is withdrawn once the first reply is well into it', async () => {
  const bytes = noise(2 * MiB);
  const sent = MiB + 400 * KiB;
  let first;
  const { url } = await serve((request, response, index) => {
    if (index === 0) return sendFile(request, (first = response), bytes, { stallAfter: sent });
    // The download can end only if this request is given up.
    response.on('close', () => first.writableEnded || first.end(bytes.subarray(sent)));
  });
  expectBytes(await saved(url, { connections: 2, readTimeout: 0 }), bytes);
});
