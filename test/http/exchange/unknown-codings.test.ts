// A Content-Encoding that names no compression.
import { expect, test } from 'vitest';
import { read } from '../../support/calls.js';
import { text } from '../../support/data.js';
import { serveFile } from '../../support/servers.js';

test.each(['zip', 'ISO-8859-1', 'text/plain', 'null', 'binary'])(
  'Content-Encoding: %s is passed as stored',
  async (label) => {
    expect(await text(read((await serveFile('plain', { headers: { 'content-encoding': label } })).url))).toBe(
      'plain',
    );
  },
);
