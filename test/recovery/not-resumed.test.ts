// The error for a cut that could not be resumed gives the reason.
import { expect, test } from 'vitest';
import { read, saved } from '../support/calls.js';
import { KiB, MiB, noise } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(2 * MiB);
const CUT = { breakAfter: 600 * KiB };

test.each([
  [{ etag: null }, {}, /not resumed.*no validator/],
  [{}, { headers: { range: 'bytes=1-' } }, /not resumed.*Range/],
  [{}, { method: 'POST' }, /not resumed.*method/],
])('a cut with %j and %j says why it was not resumed', async (style, options, message) => {
  const { url } = await serveFile(bytes, { ...style, ...CUT });
  for (const call of [read, saved]) await expect(call(url, options)).rejects.toThrow(message);
});
