// Resume state that passes between this build and release 0.2.0, which is taken from the git history.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as current from 'chunked-io';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { KiB, expectBytes, failure, folder, noise, sha256 } from '../support/data.js';
import { root, run } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

const RELEASE = '983a94c';
const inHistory = spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: root }).status === 0;
const bytes = noise(200 * KiB);
const checksum = { algorithm: 'sha256', expected: sha256(bytes) };

describe.skipIf(!inHistory)('with the earlier release', () => {
  // From here, its imports find this project's packages.
  const place = join(root, 'node_modules/.cache', `release-${process.pid}`);
  const builds = { current };

  beforeAll(async () => {
    mkdirSync(place, { recursive: true });
    await run('git', ['archive', '-o', join(place, 'source.tar'), RELEASE]);
    await run('tar', ['-xf', 'source.tar'], { cwd: place });
    await run(join(root, 'node_modules/.bin/tsup'), ['--silent', '--no-dts'], { cwd: place });
    builds.earlier = await import(join(place, 'dist/index.js'));
  });
  afterAll(() => rmSync(place, { recursive: true }));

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
