// A log that another process writes while nginx serves it, and that is rotated in both of logrotate's ways.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync, renameSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SourceChangedError, open, part } from 'chunked-io';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startNginx } from '../../scripts/servers.mjs';
import { MiB, eventually, expectBytes, failure, using } from '../support/data.js';
import { cutFirstAfter, relay } from '../support/servers.js';

/** More than the sockets' buffers take, so that the first reply is unfinished while the log changes. */
const FIRST_LENGTH = 24 * MiB;
let nginx;
let logs = 0;

beforeAll(async () => void (nginx = await startNginx()));
afterAll(() => nginx?.stop());

/** Appends numbered lines for as long as it lives. It opens the file for each write, so it follows a rename. */
const WRITER = `
  const { appendFileSync } = require('node:fs');
  let line = 0;
  const lines = (count) => Array.from({ length: count }, () => 'written ' + line++ + '\\n').join('');
  setInterval(() => appendFileSync(process.argv[1], lines(20)), 2);`;

const backlog = (word, length) =>
  Buffer.from(Array.from({ length: length / 8 }, (_, line) => `${word} ${line}\n`).join('')).subarray(
    0,
    length,
  );
const [OLD, NEW] = [backlog('old', FIRST_LENGTH), backlog('new', FIRST_LENGTH + 4 * MiB)];

async function startLog() {
  const name = `${++logs}.log`;
  const path = join(nginx.root, name);
  writeFileSync(path, OLD);
  const writer = spawn(process.execPath, ['-e', WRITER, path], { stdio: 'inherit' });
  onTestFinished(async () => void (writer.kill(), await once(writer, 'close')));
  async function grown() {
    const { size } = statSync(path);
    await eventually(() => expect(statSync(path).size).toBeGreaterThan(size));
  }
  await grown();
  return { name, path, url: `${nginx.url}/${name}`, grown };
}

test('without appendOnly, a seek in a log that has grown fails, and names the option', async () => {
  const { url, grown } = await startLog();
  const io = using(await open(url));
  await grown();
  const error = await failure(io.readAt(20 * MiB, 99));
  expect(error).toBeInstanceOf(SourceChangedError);
  expect(error.message).toContain('appendOnly');
});

test.each([{}, { connections: 4 }, { probe: 100 }, { probe: -100 }, { maxCacheSize: MiB }])(
  'a reader with %j covers the length that the log had at first',
  async (options) => {
    const { url, path, grown } = await startLog();
    const io = using(await open(url, { appendOnly: true, ...options }));
    const content = readFileSync(path).subarray(0, io.size);
    for (const at of [20 * MiB, io.size - 50, 12 * MiB]) {
      await grown();
      expectBytes(await io.readAt(at, 99), content.subarray(at, at + 99));
    }
    expectBytes(await io.read(), content);
    expect(statSync(path).size).toBeGreaterThan(io.size);
  },
);

test.each([
  ['open()', 0, (url) => open(url, { appendOnly: true })],
  ['part()', MiB, (url) => part(url, MiB, undefined, { appendOnly: true })],
])('%s goes on from a cut', async (_, from, start) => {
  const { name, path, grown } = await startLog();
  const io = using(await start(`${(await relay(nginx.port, cutFirstAfter(16 * MiB))).url}/${name}`));
  await grown();
  expectBytes(await io.read(), readFileSync(path).subarray(from, from + io.size));
});

describe.each([
  ['rename', (path) => renameSync(path, `${path}.1`)],
  ['copy, then truncate', (path) => (copyFileSync(path, `${path}.1`), truncateSync(path))],
])('rotation by %s', (_, rotate) => {
  describe.each([
    ['is shorter', NEW.subarray(0, 1000)],
    ['has outgrown the old one', NEW],
  ])('when the new log %s', (_, refill) => {
    function turnOver(path) {
      rotate(path);
      writeFileSync(path, refill, { flag: 'a' });
    }

    test.each([0, 100])('fails a seek after %i bytes were read', async (length) => {
      const { url, path } = await startLog();
      const io = using(await open(url, { appendOnly: true }));
      if (length) await io.read(length);
      turnOver(path);
      await expect(io.readAt(20 * MiB, 99)).rejects.toThrow(SourceChangedError);
    });

    test('fails a read that needs another request, after bytes of the old log only', async () => {
      const { url, path } = await startLog();
      const io = using(await open(url, { appendOnly: true, probe: MiB }));
      const chunks = [await io.read(MiB)];
      turnOver(path);
      const readOn = async () => {
        for await (const chunk of io) chunks.push(chunk);
      };
      await expect(readOn()).rejects.toThrow(SourceChangedError);
      const got = Buffer.concat(chunks);
      expectBytes(got, OLD.subarray(0, got.length));
    });
  });
});
