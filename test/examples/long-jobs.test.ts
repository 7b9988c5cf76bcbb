// The recipes that work through a log: from a checkpoint, in shares, and as it grows.
import { appendFileSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { eventually, fileOf, folder } from '../support/data.js';
import { watchExample } from '../support/examples.js';
import { runExample } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

describe('checkpoint-job', () => {
  const lines = Array.from({ length: 25_000 }, (_, id) => `${id} ${id % 1000 ? 'naïve' : 'ERROR é'}`);
  const errors = lines.flatMap((line) => (line.includes('ERROR') ? `${line}\n` : [])).join('');

  test('goes on in UTF-16 with CRLF, and drops the output that came after the checkpoint', async () => {
    const content = Buffer.from(`\ufeff${lines.join('\r\n')}`, 'utf16le');
    const { url } = await serveFile(content, (index) => index === 0 && { stallAfter: content.length / 2 });
    const path = join(folder(), 'errors');
    const pos = Buffer.byteLength(`\ufeff${lines.slice(0, 10_000).join('\r\n')}\r\n`, 'utf16le');
    const job = watchExample('checkpoint-job', url, path);
    await eventually(() => expect(JSON.parse(readFileSync(`${path}.checkpoint`)).pos).toBe(pos));
    job.child.kill('SIGKILL');
    await job.closed;
    appendFileSync(path, 'half a li');
    expect(await runExample('checkpoint-job', url, path)).toBe(`starting at byte ${pos}\n`);
    expect(readFileSync(path, 'utf8')).toBe(errors);
  });

  test('starts over if the output is gone, the source has changed, or it has no validator', async () => {
    let faults = {};
    const { url } = await serveFile('ERROR 1\n', () => faults);
    const path = join(folder(), 'errors');
    const again = async () => `${await runExample('checkpoint-job', url, path)}${readFileSync(path)}`;
    expect([await again(), await again()]).toEqual([
      'starting at byte 0\nERROR 1\n',
      'starting at byte 8\nERROR 1\n',
    ]);
    rmSync(path);
    expect(await again()).toBe('starting at byte 0\nERROR 1\n');
    for (const [etag, content] of [
      ['"2"', 'ERROR 2\n'],
      [null, 'ERROR 3\n'],
      [null, 'ERROR 4\n'],
    ]) {
      faults = { etag, content };
      expect(await again()).toBe(`starting at byte 0\n${content}`);
    }
  });
});

describe('line-shares', () => {
  const sharesOf = async (...args) =>
    (await runExample('line-shares', ...args))
      .trim()
      .split('\n')
      .map((line) => line.match(/\d+/g).slice(0, 2).join('/'));

  test.each([
    ['cuts that fall on line starts', 'ab\ncd\nef\n', ['3/1', '3/1', '3/1']],
    ['a line that spans shares', `${'é'.repeat(20)}\na\nb`, ['41/1', '0/0', '3/2']],
    ['a cut inside CRLF', 'ab\r\nc\n', ['4/1', '2/1']],
    ['fewer bytes than workers', 'a', ['0/0', '0/0', '1/1']],
    ['an empty file', '', ['0/0', '0/0']],
  ])('gives each line to one worker, with %s', async (_, content, expected) =>
    expect(await sharesOf(fileOf(content), expected.length)).toEqual(expected),
  );

  test('fails if the file is replaced after it was cut, or has no length', async () => {
    const replaced = await serveFile('a\nb\n', (index) => index > 0 && { etag: '"2"', content: 'abc\n' });
    await expect(sharesOf(replaced.url, 2)).rejects.toThrow(/no longer the version/);
    const endless = await serveFile('a\nb\n', { ranges: false, chunked: true });
    await expect(sharesOf(endless.url, 2)).rejects.toThrow(/no length/);
  });
});

describe('follow-log', () => {
  function follow(source) {
    const follower = watchExample('follow-log', source, 5);
    let expected = '';
    return (more) => {
      expected += more;
      return eventually(() => expect(follower.stdout).toBe(expected));
    };
  }

  test('waits for the file, and for the rest of a line that stops in mid-character', async () => {
    const path = join(folder(), 'log');
    const prints = follow(path);
    const bytes = Buffer.from('one\ncafé\n');
    writeFileSync(path, bytes.subarray(0, -2));
    await prints('one\n');
    appendFileSync(path, bytes.subarray(-2));
    await prints('café\n');
  });

  test('loses no line to a rename, and starts again after a truncation', async () => {
    const path = fileOf('one\n');
    const prints = follow(path);
    await prints('one\n');
    renameSync(path, `${path}.1`);
    writeFileSync(path, '');
    appendFileSync(`${path}.1`, 'two\n');
    await prints('two\n');
    appendFileSync(`${path}.1`, 'three\n');
    appendFileSync(path, 'four\n');
    await prints('three\nfour\n');
    for (const refill of ['longer than it was\n', 'short\n', 'equal\n']) {
      writeFileSync(path, refill);
      await prints(refill);
    }
  });

  test('outlasts a server’s failure, and ends at a refusal', async () => {
    let faults = { status: 501 };
    const server = await serveFile('one\n', () => faults);
    const follower = watchExample('follow-log', server.url, 5);
    await eventually(() => expect(follower.stderr).toContain('501'));
    faults = {};
    await eventually(() => expect(follower.stdout).toBe('one\n'));
    faults = { status: 403 };
    expect([await follower.closed, follower.stdout]).toEqual([1, 'one\n']);
  });
});
