// The limits that a caller sets hold on every path, and the errors that they give hold no secret.
import { gzipSync } from 'node:zlib';
import net from 'node:net';
import {
  BlockedAddressError,
  ClosedError,
  ConnectionError,
  ServerError,
  SourceChangedError,
  TimeoutError,
  TooLargeError,
  TooManyRedirectsError,
  download,
} from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, MiB, clock, eventually, expectBytes, failure } from '../support/data.js';
import { listen, sendFile, serve } from '../support/servers.js';
import { follow, onEveryPath } from './follow.js';
import { PATHS, ROUTES } from './paths.js';
import { expectNoSecretInOutput } from './secrets.js';

const FETCHING = PATHS.filter(({ uploads }) => !uploads);
const AS_DEFAULTS = { ...ROUTES[0], client: true };

const redirectTo = (location) => (_, response) => response.writeHead(307, { location }).end();
const refuse = (status, headers) => (_, response) => response.writeHead(status, headers).end();

/** Follows a path into a fault, which must be met and must end the call with one of these errors. */
async function expectFailure(path, setting, ...classes) {
  const outcome = await follow(path, setting);
  expect(outcome.tested[0]?.asks).toMatch(path.asks);
  expect(outcome.cause).toBeOneOf(classes.map((one) => expect.any(one)));
  expectNoSecretInOutput(outcome);
  return outcome;
}

describe('publicOnly refuses a redirect to a private address', () => {
  async function expectBlocked(path, start = 'http://127.0.0.1', route = undefined) {
    const inside = await serve(refuse(404));
    const fault = redirectTo(`${start}:${inside.port}/?sig=SECRET-inside`);
    const options = { publicOnly: { allow: ['127.0.0.2'] } };
    await expectFailure(path, { route, host: '127.0.0.2', fault, options }, BlockedAddressError);
    expect(inside.connections()).toBe(0);
  }

  onEveryPath(expectBlocked);
  test('by its name', () => expectBlocked(PATHS[0], 'http://localhost'));
  test('over https', () => expectBlocked(PATHS[0], 'https://127.0.0.1'));
  test("as a client's default", () => expectBlocked(PATHS[0], undefined, AS_DEFAULTS));
});

describe('maxRedirects ends a chain', () => {
  onEveryPath(async (path) => {
    const depthOf = ({ url }) => Number(/depth=(\d+)/.exec(url)?.[1] ?? 0);
    const fault = (request, response) =>
      redirectTo(`?sig=SECRET-loop&depth=${depthOf(request) + 1}`)(request, response);
    const { tested } = await expectFailure(
      path,
      { fault, options: { maxRedirects: 1 } },
      TooManyRedirectsError,
    );
    expect(Math.max(...tested.map(depthOf))).toBe(1);
  });
});

describe('maxSize', () => {
  /** A reader that seeks is limited by its whole file, and a part by its own length. */
  const sizeOf = (path) => (path.isPart ? path.gives : path.content).length;

  describe('lets its own number of bytes through, and refuses one more', () =>
    onEveryPath(async (path) => {
      const fitting = await follow(path, { options: { maxSize: sizeOf(path) } });
      expectBytes(fitting.bytes, path.gives);
      const outcome = await follow(path, { options: { maxSize: sizeOf(path) - 1 } });
      expect(outcome.error).toBeInstanceOf(TooLargeError);
      expect(outcome.told.onProgress.filter(({ transferred }) => transferred > 0)).toEqual([]);
      expectNoSecretInOutput(outcome);
    }));

  const grown = ({ content }) => Buffer.alloc(content.length + 1000);
  describe.each([
    ['with a length', grown, {}],
    ['with no length', grown, { chunked: true, ranges: false }],
    [
      'only once it is inflated',
      (path) => gzipSync(grown(path)),
      { ranges: false, headers: { 'content-encoding': 'gzip' } },
    ],
  ])('refuses a file that has grown past it, %s', (_, contentOf, faults) => {
    onEveryPath(async (path) => {
      const fault = (request, response) =>
        sendFile(request, response, contentOf(path), { etag: '"2"', ...faults });
      await expectFailure(
        path,
        { fault, options: { maxSize: sizeOf(path) } },
        TooLargeError,
        SourceChangedError,
      );
    }, FETCHING);
  });
});

describe.each([
  ['an error status', refuse(503), ServerError],
  ['a connection that drops', (request) => request.socket.destroy(), ConnectionError],
])('retries bounds the tries after %s', (_, fault, Fault) => {
  onEveryPath(async (path) => {
    const { told, tested, seen } = await expectFailure(path, { fault, options: { retries: 2 } }, Fault);
    const retries = path.repeatable ? [1, 2] : [];
    expect(told.onRetry.map(({ attempt }) => attempt)).toEqual(retries);
    // Falling back costs no retry: at most once from a redirect's target, and once to the reply that is open.
    const free = path.hasFallback ? 2 : 0;
    // Nor does a kept connection that drops: a fresh one takes its place.
    const isFirstOnSocket = (one) => seen.find(({ socket }) => socket === one.socket) === one;
    const tries = Fault === ConnectionError ? tested.filter(isFirstOnSocket) : tested;
    expect(tested.length - tries.length).toBeLessThanOrEqual(1);
    expect(tries.length).toBeLessThanOrEqual(1 + retries.length - path.retriesUsed + free);
  });
});

test('retries bounds the restarts of a file that keeps changing, although each makes progress', async () => {
  let version = 0;
  const fault = (request, response, { content }) =>
    sendFile(request, response, content, {
      etag: `"${++version}"`,
      breakAfter: version < 20 ? 5000 : undefined,
    });
  const { tested } = await expectFailure(
    PATHS[0],
    { fault, options: { retries: 2 } },
    SourceChangedError,
    ConnectionError,
  );
  expect(tested.filter(({ headers }) => !headers.range).length).toBeLessThanOrEqual(3);
});

describe('a Retry-After of over a minute is not waited for', () => {
  onEveryPath(async (path) => {
    const start = clock.now();
    await expectFailure(path, { fault: refuse(503, { 'retry-after': '61' }) }, ServerError);
    expect(clock.now() - start).toBeLessThan(60_000);
  });
});

test('a connection that takes over from one with such a Retry-After does not wait for it either', async () => {
  const bytes = Buffer.alloc(MiB, 1);
  const START = 16 * KiB;
  const replies = [];
  const server = await serve(async (request, response, index) => {
    replies.push(response);
    if (index < 2) return sendFile(request, response, bytes, { stallAfter: START });
    // The first reply is given up once its half has come, so the rest needs a new request.
    await eventually(() => expect(replies[0].destroyed).toBe(true));
    refuse(503, { 'retry-after': '61' })(request, response);
  });
  let arrived = 0;
  const start = clock.now();
  const onProgress = ({ transferred }) => (arrived = transferred);
  const failed = failure(download(server.url, { connections: 2, onProgress }));
  await eventually(() => expect(arrived).toBeGreaterThan(START));
  replies[0].write(bytes.subarray(START, MiB / 2));
  replies[1].destroy();
  expect(await failed).toBeInstanceOf(ServerError);
  expect(clock.now() - start).toBeLessThan(60_000);
});

describe('a call is ended at once, and its connections too', () => {
  const NO_TIMEOUT = { readTimeout: 0 };
  const expectHungUp = ({ tested }) =>
    eventually(() => expect(tested.filter(({ socket }) => !socket.destroyed)).toEqual([]));

  describe('by its signal', () =>
    onEveryPath(async (path) => {
      const controller = new AbortController();
      const fault = () => controller.abort(new RangeError('enough'));
      const outcome = await expectFailure(
        path,
        { fault, options: { ...NO_TIMEOUT, signal: controller.signal } },
        RangeError,
      );
      expect(outcome.error).toBe(controller.signal.reason);
      await expectHungUp(outcome);
    }));

  test("by its client's signal", async () => {
    const controller = new AbortController();
    const setting = { route: AS_DEFAULTS, options: { ...NO_TIMEOUT, signal: controller.signal } };
    await expectFailure(
      PATHS[0],
      { ...setting, fault: () => controller.abort(new RangeError()) },
      RangeError,
    );
  });

  test('by its signal while it waits to try again, on every path', async () => {
    // A wait of a minute never passes. The lead-up's waits stay short.
    const hurried = clock.sleep;
    const waits = [];
    const sleep = vi.spyOn(clock, 'sleep').mockImplementation((time, scope) => {
      if (time < 30_000) return hurried(time, scope);
      const waiting = globalThis.realClock.sleep(10 * time, scope);
      waits.pop().abort(new RangeError('enough'));
      return waiting;
    });
    onTestFinished(() => sleep.mockRestore());
    for (const path of PATHS.filter(({ repeatable }) => repeatable)) {
      waits.push(new AbortController());
      const options = { signal: waits[0].signal };
      await expectFailure(path, { fault: refuse(503, { 'retry-after': '60' }), options }, RangeError);
    }
  });

  describe('by closing its client', () =>
    onEveryPath(async (path) => {
      let client;
      const setting = { route: AS_DEFAULTS, onClient: (made) => (client = made), options: NO_TIMEOUT };
      await expectHungUp(await expectFailure(path, { ...setting, fault: () => client.close() }, ClosedError));
    }));
});

describe('a timeout ends the wait', () => {
  /** On a busy machine a short limit can run out in the lead-up, so then the path is tried with a longer one. */
  async function expectTimeout(path, option, fault, limit = 150) {
    const outcome = await follow(path, {
      fault,
      options: { [option]: limit, retries: path.retriesUsed + Number(path.hasFallback) },
    });
    if (!path.asks.test(outcome.tested[0]?.asks) && limit < 5000)
      return expectTimeout(path, option, fault, limit * 2);
    expect(outcome.tested[0]?.asks, path.name).toMatch(path.asks);
    expect(outcome.cause, path.name).toBeInstanceOf(TimeoutError);
    expect(outcome.cause.message, path.name).toContain(`${option}, ${limit} ms`);
    expectNoSecretInOutput(outcome);
  }

  // The paths run side by side, since each does little but wait.
  test('for a reply, on every path', () =>
    Promise.all(PATHS.map((path) => expectTimeout(path, 'readTimeout', () => {}))));

  test('for a body, on every path', () => {
    const fault = (request, response, { content }) => sendFile(request, response, content, { stallAfter: 0 });
    return Promise.all(FETCHING.map((path) => expectTimeout(path, 'readTimeout', fault)));
  });

  test('for a connection, on every path', async () => {
    const silent = await listen(net.createServer());
    const fault = redirectTo(`https://127.0.0.1:${silent.port}/?sig=SECRET-silent`);
    await Promise.all(PATHS.map((path) => expectTimeout(path, 'connectTimeout', fault)));
  });
});
