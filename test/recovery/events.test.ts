import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient, download, open, part, uploadParts } from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, expectBytes, failure, folder, noise, using } from '../support/data.js';
import { listening } from '../support/events.js';
import { run } from '../support/processes.js';
import { serveFile, serveStore } from '../support/servers.js';

const bytes = noise(MiB);
const CUT = { breakAfter: 300 * KiB };

test('a download tells of each hop, and ends with its totals', async () => {
  const { url } = await serveFile(
    'abc',
    (index) => index === 0 && { status: 302, headers: { location: '/b?key=1' } },
  );
  const { events, options } = listening();
  await saved(`${url.replace('//', '//user:word@')}/a?key=0`, options);
  const common = { call: events[0].call, message: expect.stringMatching(/^[A-Z].*\.$/) };
  expect(events).toStrictEqual([
    { ...common, type: 'request', url: `${url}/a`, method: 'GET', range: undefined },
    { ...common, type: 'response', url: `${url}/a`, status: 302 },
    { ...common, type: 'request', url: `${url}/b`, method: 'GET', range: undefined },
    { ...common, type: 'response', url: `${url}/b`, status: 200 },
    { ...common, type: 'end', url: `${url}/a`, requests: 2, bytes: 3, error: undefined },
  ]);
});

test('a reader ends as it closes, once, and names the failure or the abort that it met', async () => {
  const controller = new AbortController();
  const cases = [
    [{}, {}, undefined],
    [{ ...CUT, etag: null }, {}, 'ERR_CONNECTION'],
    [{ chunked: true }, { maxSize: 9 }, 'ERR_TOO_LARGE'],
    [{}, { signal: controller.signal }, 'AbortError'],
  ];
  for (const [faults, more, error] of cases) {
    const { ofType, options } = listening();
    const io = await open((await serveFile(bytes, faults)).url, { ...options, ...more });
    await io.read().catch(() => {});
    expect(ofType('end')).toEqual([]);
    if (more.signal) controller.abort();
    await Promise.all([io.close(), io.close()]);
    expect(ofType('end').map((end) => end.error)).toEqual([error]);
  }
});

test('an upload counts the bytes both ways, and a failed call names its error', async () => {
  const store = await serveStore(({ response, index }) => index === 0 && response.writeHead(503).end());
  const upload = listening();
  await uploadParts(Buffer.from('abcd'), store.sign, upload.options);
  expect(upload.ofType('retry', 'end')).toMatchObject([
    { reason: 'error-status', attempt: 1, delay: expect.any(Number), url: `${store.url}/1` },
    { requests: 2, bytes: 4 + 4 + 'stored'.length },
  ]);
  const { events, options } = listening();
  await failure(part((await serveFile('', { status: 404 })).url, 0, 9, options));
  expect(events.at(-1)).toMatchObject({ type: 'end', error: 'ERR_NOT_FOUND' });
});

const ranged =
  (fault) =>
  (index, { headers }) =>
    index === 0 ? CUT : headers.range && fault;
const far = async (url, options) => using(await open(url, options)).readAt(900 * KiB, 9);

describe('no way to recover is silent', () => {
  test.each([
    ['a cut', read, {}, (index) => index === 0 && CUT, ['retry connection-failed']],
    ['a stall', read, { readTimeout: 100 }, (index) => index === 0 && { stallAfter: 9 }, ['retry timeout']],
    ['a 503', saved, {}, (index) => index === 0 && { status: 503 }, ['retry error-status']],
    ['an ignored range', read, {}, ranged({ ranges: false }), ['fallback range-ignored']],
    ['a refused range', read, {}, ranged({ status: 403 }), ['fallback range-refused']],
    ['a range of other bytes', read, {}, ranged({ content: noise(MiB, 1) }), ['fallback range-unusable']],
    ['a refused jump', far, {}, (index) => index > 0 && { status: 403 }, ['fallback range-refused']],
    ['an ignored probe', read, { probe: 9 }, { ranges: false }, ['fallback range-ignored']],
    ['a probe with no validator', read, { probe: 9 }, { etag: null }, ['fallback no-validator']],
    ['connections with no validator', saved, { connections: 2 }, { etag: null }, ['fallback no-validator']],
    [
      'connections with a Range',
      saved,
      { connections: 2, headers: { range: 'bytes=0-' } },
      {},
      ['fallback not-rangeable'],
    ],
    [
      'a cut with no validator',
      saved,
      {},
      (index) => ({ etag: null, ...(index === 0 && CUT) }),
      ['restart no-validator'],
    ],
    [
      'a new version',
      saved,
      {},
      (index) => (index ? { content: 'new', etag: '"2"' } : CUT),
      ['restart source-changed'],
    ],
    [
      'a part of an ignored range',
      (url, options) => readPart(url, 0, 9, options),
      {},
      { ranges: false },
      ['fallback range-ignored'],
    ],
    [
      'a terse reply to If-Range',
      read,
      {},
      (index, { headers }) => (index === 0 ? CUT : headers['if-range'] && { etag: null }),
      ['fallback if-range-failed'],
    ],
    [
      'an expired redirect',
      read,
      {},
      (index, { url }) =>
        url === '/' ? { status: 302, headers: { location: '/a' } } : [0, CUT, { status: 403 }][index],
      ['fallback redirect-failed'],
    ],
  ])('%s', async (_, call, more, faults, expected) => {
    const { decisions, options } = listening();
    await call((await serveFile(bytes, faults)).url, { ...options, ...more });
    expect(decisions()).toEqual(expect.arrayContaining(expected));
  });

  test.each([
    ['are accepted', {}, () => {}, { type: 'resume' }, 296 * KiB + 4 * KiB],
    ['are of another version', { etag: '"2"' }, () => {}, { type: 'restart', reason: 'source-changed' }, 0],
    ['can’t be skipped', { ranges: false }, () => {}, { type: 'restart', reason: 'range-ignored' }, 0],
    [
      'have a damaged state',
      {},
      (path) => writeFileSync(`${path}.part.json`, '{'),
      { type: 'restart', reason: 'state-unusable', message: expect.stringContaining('resume.key') },
      0,
    ],
  ])('saved bytes that %s are told of, and progress agrees', async (_, later, damage, expected, start) => {
    const { url } = await serveFile(bytes, (index) => (index ? later : CUT));
    const place = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    await failure(download(url, place));
    damage(place.destination);
    const { ofType, options } = listening();
    const onProgress = vi.fn();
    expectBytes(await saved(url, { ...place, ...options, onProgress }), bytes);
    expect(ofType('resume', 'restart')).toMatchObject([{ ...expected, bytes: 300 * KiB }]);
    expect(onProgress.mock.calls[0][0].transferred).toBe(start);
  });
});

test('the channel hears every call under its own number, and a client’s onEvent hears its calls', async () => {
  const heard = [];
  const listener = (event) => heard.push(event);
  subscribe('chunked-io', listener);
  onTestFinished(() => void unsubscribe('chunked-io', listener));
  const { url } = await serveFile('abc');
  const { events, options } = listening();
  await saved(url);
  using(await using(createClient(options)).download(url));
  const ours = heard.filter((event) => event.url.startsWith(url));
  expect([ours.length, new Set(ours.map(({ call }) => call)).size]).toEqual([6, 2]);
  expect(events).toEqual(ours.slice(3));
});

test('NODE_DEBUG prints a line for each event, and a listener that throws is only a warning', async () => {
  const { url } = await serveFile('abc');
  const program = `
    const { download } = await import('chunked-io');
    let calls = 0;
    const onEvent = () => { if (calls++ === 0) throw new Error('at once'); if (calls === 2) return Promise.reject(new Error('later')); };
    const file = await download('${url}/%s?key=SECRET', { onEvent });
    await file.delete();
    console.log(file.size);`;
  const env = { ...process.env, NODE_DEBUG: 'chunked-io' };
  const { stdout, stderr } = await run(process.execPath, ['--input-type=module', '-e', program], { env });
  expect([stdout, stderr.match(/^CHUNKED-IO \d+: #1 \w+/gm).map((line) => line.split(' ').at(-1))]).toEqual([
    '3\n',
    ['request', 'response', 'end'],
  ]);
  expect(stderr.match(/onEvent threw: .*/g)).toEqual(['onEvent threw: at once', 'onEvent threw: later']);
  expect(stderr).not.toContain('SECRET');
});

test('onEvent must be a function', async () => {
  expect(() => createClient({ onEvent: 1 })).toThrow(/onEvent must be a function/);
});
