// Resume state that passes between this build and release 0.2.0, which is taken from the git history.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as current from 'chunked-io';
import { beforeAll, describe, expect, test } from 'vitest';
import { COMMITS, buildLibrary, isInHistory } from '../support/builds.mjs';
import { KiB, expectBytes, failure, folder, noise, sha256 } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const commit = COMMITS['0.2.0'];
const bytes = noise(200 * KiB);
const checksum = { algorithm: 'sha256', expected: sha256(bytes) };

describe.skipIf(!isInHistory(commit))('with the earlier release', () => {
  const builds = { current };

  beforeAll(async () => {
    const { url, remove } = await buildLibrary({ commit });
    builds.earlier = await import(url);
    return remove;
  });

  test.each([
    [['current "a"', 'earlier "a"'], true],
    [['current "a" checksum', 'earlier "a"'], true],
    [['earlier "a"', 'current "a"'], true],
    [['earlier "a"', 'current "b" checksum'], true],
    [['earlier W/"a" checksum', 'current W/"a" checksum'], true],
    [['current none checksum', 'earlier "a" checksum'], false],
    [['current "a"', 'current "b" checksum', 'earlier "a" checksum'], false],
    [['current "a"', 'current "b" checksum', 'earlier "b"'], false],
  ])('after the calls %j, the last one resumes: %s', async (calls, resumes) => {
    const options = { destination: join(folder(), 'file'), resume: { key: 'file' }, retries: 0 };
    let server;
    for (const call of calls) {
      const [build, etag, checked] = call.split(' ');
      const last = call === calls.at(-1);
      server = await serveFile(bytes, {
        etag: etag === 'none' ? null : etag,
        ...(!last && { breakAfter: 50 * KiB }),
      });
      const result = builds[build].download(server.url, { ...options, checksum: checked && checksum });
      await (last ? result : failure(result));
    }
    expectBytes(readFileSync(options.destination), bytes);
    expect(server.ranges().at(-1) !== undefined).toBe(resumes);
  });
});
