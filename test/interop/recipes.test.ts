// The recipes for services and long jobs, against nginx.
import {
  appendFileSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { get } from 'node:http';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startNginx } from '../../scripts/servers.mjs';
import { MiB, eventually, folder, noise, sha256 } from '../support/data.js';
import { serveExample, watchExample } from '../support/examples.js';
import { runExample } from '../support/processes.js';
import { listen, relay } from '../support/servers.js';

const DATE = new Date('2020-02-03T04:05:06Z');
const big = noise(24 * MiB);
const digits = noise(6 * MiB).toString('hex');
const lines = digits.match(/.{32}/g).map((line, id) => `${line} ${id % 100 ? 'naïve' : 'ERROR'}`);
const log = Buffer.from(lines.join('\n'));
const errors = lines.filter((line) => line.includes('ERROR'));
let nginx;

function publish(name, content) {
  writeFileSync(join(nginx.root, name), content);
  utimesSync(join(nginx.root, name), DATE, DATE);
}

beforeAll(async () => {
  nginx = await startNginx();
  const files = { big, small: noise(1000), empty: '', log, 'log.gz': gzipSync(log, { level: 1 }) };
  for (const [name, content] of Object.entries(files)) publish(name, content);
});
afterAll(() => nginx?.stop());

/** A relay to nginx whose connections stall after `limit` bytes until `release()`, so that no job ends too soon. */
async function stallingRelay(limit) {
  const counting = await relay(nginx.port);
  const server = createServer((client) => {
    const upstream = connect(counting.port, '127.0.0.1').on('error', () => client.destroy());
    client.on('close', () => upstream.destroy()).pipe(upstream);
    upstream.pipe(client);
    upstream.on('data', () => upstream.bytesRead > limit && upstream.unpipe(client).pause());
  });
  const { url } = await listen(server);
  return { url, sent: counting.sent, sockets: counting.sockets, release: () => (limit = Infinity) };
}

describe('serve-range', () => {
  async function answer(url, method, headers) {
    const reply = await fetch(url, { method, headers });
    const body = sha256(Buffer.from(await reply.arrayBuffer()));
    const [status, range] = [reply.status, reply.headers.get('content-range')];
    const fields = ['content-length', 'content-type', 'etag', 'last-modified'].map((name) =>
      reply.headers.get(name),
    );
    return { asked: headers, status, range, ...(reply.ok && { body, fields }) };
  }

  test('answers as nginx itself does', async () => {
    const origin = `${nginx.url}/small`;
    const { url } = await serveExample('serve-range', origin);
    const etag = (await fetch(origin, { method: 'HEAD' })).headers.get('etag');
    const ranges = ['0-0', '0-', '10-19', '990-5000', '999-', '-10', '-5000', '1000-', '1000-1005', '5000-'];
    const versions = [undefined, etag, DATE.toUTCString(), '"stale"', `W/${etag}`, new Date(0).toUTCString()];
    const statuses = new Set();
    for (const version of versions) {
      for (const range of ranges) {
        const headers = { range: `bytes=${range}`, ...(version && { 'if-range': version }) };
        const ours = await answer(url, 'GET', headers);
        expect(ours).toEqual(await answer(origin, 'GET', headers));
        statuses.add(ours.status);
      }
    }
    expect([...statuses].sort()).toEqual([200, 206, 416]);
    for (const method of ['GET', 'HEAD', 'DELETE'])
      expect(await answer(url, method)).toEqual(await answer(origin, method));
    for (const range of [
      'bytes=0-1,5-6',
      'bytes=9-5',
      'bytes=-0',
      'bytes=-',
      'lines=1-2',
      `bytes=0-${'9'.repeat(30)}`,
    ])
      expect(await answer(url, 'GET', { range })).toEqual({
        ...(await answer(origin, 'GET')),
        asked: { range },
      });
  });

  test('serves an empty file', async () => {
    const origin = `${nginx.url}/empty`;
    const { url } = await serveExample('serve-range', origin);
    for (const method of ['GET', 'HEAD'])
      expect(await answer(url, method)).toEqual(await answer(origin, method));
    for (const range of ['bytes=0-', 'bytes=-5'])
      expect(await answer(url, 'GET', { range })).toMatchObject({ status: 416, range: 'bytes */0' });
  });

  test('spools nothing, and drops its connections when the clients go', async () => {
    const origin = await stallingRelay(4 * MiB);
    const server = await serveExample('serve-range', `${origin.url}/big`);
    const requests = [{}, { range: 'bytes=99-' }].map((headers) => get(server.url, { headers }));
    let received = 0;
    for (const request of requests)
      request.on('response', (reply) =>
        reply.on('error', () => {}).on('data', ({ length }) => (received += length)),
      );
    await eventually(() => expect(received).toBeGreaterThan(7 * MiB));
    const descriptors = `/proc/${server.child.pid}/fd`;
    const files = readdirSync(descriptors).map((fd) => readlinkSync(join(descriptors, fd)));
    expect(files.filter((path) => path.startsWith(tmpdir()))).toEqual([]);
    for (const request of requests) request.destroy();
    await eventually(() => expect(origin.sockets.size).toBe(0));
    expect(server.stderr).toBe('');
  });
});

test.each([
  ['log', 'jumps to its checkpoint', true],
  ['log.gz', 'reads up to its checkpoint again', false],
])('checkpoint-job on %s is killed, and %s', async (name, _, jumps) => {
  const { size } = statSync(join(nginx.root, name));
  const origin = await stallingRelay(0.9 * size);
  const [url, path] = [`${origin.url}/${name}`, join(folder(), 'errors')];
  const checkpoint = () => JSON.parse(readFileSync(`${path}.checkpoint`)).pos;
  const job = watchExample('checkpoint-job', url, path);
  await eventually(() => expect(checkpoint()).toBeGreaterThan(0.75 * log.length));
  job.child.kill('SIGKILL');
  expect(await job.closed).toBe(null);
  await eventually(() => expect(origin.sockets.size).toBe(0));
  origin.release();
  const [pos, before] = [checkpoint(), origin.sent()];
  expect(await runExample('checkpoint-job', url, path)).toBe(`starting at byte ${pos}\n`);
  expect(readFileSync(path, 'utf8')).toBe(`${errors.join('\n')}\n`);
  expect(origin.sent() - before < size).toBe(jumps);
});

test('line-shares counts each line of a remote file once', async () => {
  const shares = (await runExample('line-shares', `${nginx.url}/log`, 3)).trim().split('\n');
  const counts = shares.map((share) => share.match(/\d+/g).map(Number));
  const totals = [0, 1, 2].map((column) => counts.reduce((sum, share) => sum + share[column], 0));
  expect(totals).toEqual([log.length, lines.length, errors.length]);
  for (const [bytes] of counts) expect(Math.abs(bytes - log.length / 3)).toBeLessThan(50);
});

test('fetch-manifest goes on after Ctrl-C, keeps dates, and fetches only what is wrong', async () => {
  const entry = (name, url) => {
    const content = readFileSync(join(nginx.root, url));
    return { name, url, size: content.length, sha256: sha256(content) };
  };
  const entries = [entry('a/b/big', 'big'), entry('small', 'small'), entry('empty', 'empty')];
  publish('manifest.json', JSON.stringify(entries));
  const [origin, target] = [await stallingRelay(big.length / 2), folder()];
  const start = () => watchExample('fetch-manifest', `${origin.url}/manifest.json`, target);
  const percents = ({ stderr }) => (stderr.match(/\d+/g) ?? []).map(Number);

  const first = start();
  await eventually(() => expect(percents(first).at(-1)).toBeGreaterThan(40));
  await eventually(() => expect(readdirSync(target).sort()).toEqual(['a', 'empty', 'small']));
  first.child.kill('SIGINT');
  expect([await first.closed, first.stdout]).toEqual([130, '0 already right, 2 fetched, 1 left\n']);

  origin.release();
  writeFileSync(join(target, 'small'), noise(1000, 1));
  const [before, second] = [origin.sent(), start()];
  expect([await second.closed, second.stdout]).toEqual([0, '1 already right, 2 fetched, 0 left\n']);
  expect(origin.sent() - before).toBeLessThan(0.7 * big.length);
  expect([percents(second)[0] > 30, percents(second).at(-1)]).toEqual([true, 100]);
  for (const { name, sha256: digest } of entries) {
    const path = join(target, name);
    expect([sha256(readFileSync(path)), statSync(path).mtime]).toEqual([digest, DATE]);
  }
  expect(readdirSync(join(target, 'a/b'))).toEqual(['big']);

  const third = start();
  expect([await third.closed, third.stdout]).toEqual([0, '3 already right, 0 fetched, 0 left\n']);
});

test('follow-log follows a remote log through half lines and rotations, and asks only for its end', async () => {
  const [origin, path] = [await relay(nginx.port), join(nginx.root, 'app.log')];
  const follower = watchExample('follow-log', `${origin.url}/app.log`, 20);
  let expected = '';
  const prints = (more) => ((expected += more), eventually(() => expect(follower.stdout).toBe(expected)));
  await eventually(() => expect(follower.stderr).toContain('404'));
  const backlog = `${lines.slice(0, 20_000).join('\n')}\n`;
  writeFileSync(path, `${backlog}hal`);
  await prints(backlog);
  const before = origin.sent();
  appendFileSync(path, 'f\n');
  await prints('half\n');
  expect(origin.sent() - before).toBeLessThan(backlog.length / 2);
  for (const refill of ['shorter\n', 'and now longer than it was\n']) {
    renameSync(path, `${path}.1`);
    writeFileSync(path, refill);
    await prints(refill);
  }
  writeFileSync(path, 'truncated\n');
  await prints('truncated\n');
  await nginx.restart(async () => void appendFileSync(path, 'while down\n'));
  await prints('while down\n');
});
