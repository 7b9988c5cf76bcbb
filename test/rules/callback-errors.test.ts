// Whatever a callback throws ends the call, as it is. It is told from our own errors by where it came from.
import * as lib from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { read, readPart, saved } from '../support/calls.js';
import { KiB, MiB, failure, fileOf, noise, sha256, using } from '../support/data.js';
import { serveFile, serveStore } from '../support/servers.js';

const bytes = noise(2 * MiB);
const reply = (Class, status, headers) => () =>
  new Class('own', { status, url: '', headers: new Headers(headers), body: '' });

/** Each of these would be recovered from, were it the library's. */
const THROWN = {
  ConnectionError: () => new lib.ConnectionError('own'),
  'a 503': reply(lib.ServerError, 503),
  'a 403': reply(lib.ClientError, 403),
  'a 416': reply(lib.ResponseError, 416, { 'content-range': 'bytes */1' }),
  SourceChangedError: () => new lib.SourceChangedError('own'),
  ChecksumError: () => new lib.ChecksumError('own', { expected: '', actual: '' }),
  'what it was shown': (event) => event.error ?? new Error('own'),
};

/** A callback that throws just once, after `spared` calls, so that a call which went on would succeed. */
function throwingOnce(make, spared) {
  const state = { calls: 0 };
  state.callback = (event) => {
    if (state.calls++ === spared) throw (state.thrown = make(event));
  };
  return state;
}

const FETCHES = {
  'open()': read,
  'open() with connections': (url, options) => read(url, { ...options, connections: 4 }),
  'a far read': async (url, options) => using(await lib.open(url, { ...options, probe: 9 })).readAt(MiB, MiB),
  'part()': (url, options) => readPart(url, 1, undefined, options),
  'download()': saved,
  'a parallel download': (url, options) => saved(url, { ...options, connections: 4 }),
  'a download with resume and a checksum': (url, options) =>
    saved(url, {
      ...options,
      destination: fileOf(''),
      resume: true,
      connections: 2,
      checksum: `sha256:${sha256(bytes)}`,
    }),
};

/** What the server does so that each is called, and how many calls of it pass first. */
const CALLBACKS = {
  'onProgress, at first': ['onProgress', 0, () => ({})],
  'onProgress, later': ['onProgress', 1, () => ({})],
  'onRetry, of the first request': ['onRetry', 0, (index) => index === 0 && { status: 503 }],
  'onRetry, of a later one': ['onRetry', 0, (index) => index < 6 && { breakAfter: 150 * KiB }],
  'reauthorize, at first': ['reauthorize', 0, (index) => index === 0 && { status: 401 }],
  'reauthorize, later': [
    'reauthorize',
    0,
    (index) => (index === 0 ? { breakAfter: 150 * KiB } : index < 6 && { status: 401 }),
  ],
};

describe.each(Object.keys(CALLBACKS))('%s', (callback) => {
  test.each(Object.keys(FETCHES))('ends %s with whatever it throws', async (call) => {
    const [name, spared, faults] = CALLBACKS[callback];
    for (const [kind, make] of Object.entries(THROWN)) {
      const [{ url }, state] = [await serveFile(bytes, faults), throwingOnce(make, spared)];
      const error = await failure(FETCHES[call](url, { [name]: state.callback }));
      expect([error === state.thrown, / retryFor|resumed/.test(error.message)], kind).toEqual([true, false]);
    }
  });
});

test('what onRetry throws for a prefetch ends the read, although the first reply has all the bytes', async () => {
  const state = throwingOnce(THROWN.ConnectionError, 0);
  const { url } = await serveFile(bytes, (index) => index > 0 && { breakAfter: 9 * KiB });
  const io = using(await lib.open(url, { connections: 2, onRetry: state.callback }));
  await io.read(300 * KiB);
  await expect.poll(() => state.thrown).toBeDefined();
  expect(await failure(io.read())).toBe(state.thrown);
});

describe.each([
  ['a function', (store) => store.sign],
  ['a bare URL', (store) => `${store.url}/1`],
  ['a list that skips', (store) => [{ url: `${store.url}/1`, from: 0, to: 3, skip: 2 }]],
])('an upload to %s', (_, targetsOf) => {
  test.each([
    ['onProgress', 0],
    ['onProgress', 1],
    ['onRetry', 0],
    ['isStored', 0],
    ['onPart', 0],
  ])('ends with whatever %s throws after %i calls', async (name, spared) => {
    for (const [kind, make] of Object.entries(THROWN)) {
      const store = await serveStore(({ response, index }) => index === 0 && response.writeHead(500).end());
      const state = throwingOnce(make, spared);
      const error = await failure(
        lib.uploadParts(Buffer.from('abcd'), targetsOf(store), { [name]: state.callback }),
      );
      expect(error === state.thrown, kind).toBe(true);
    }
  });
});
