// Under maxConnections, a call holds nothing scarce while it waits, and loses nothing by waiting.
import { appendFileSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import {
  KiB,
  MiB,
  eventually,
  expectBytes,
  failure,
  folder,
  hurryClock,
  noise,
  onClock,
  openFiles,
  using,
} from '../../support/data.js';
import { listening } from '../../support/events.js';
import { run } from '../../support/processes.js';
import { sendFile, serve, serveFile, serveStore } from '../../support/servers.js';

const bytes = noise(12 * MiB);

/** Takes a client's only connection, until the result is called. */
async function occupy(client) {
  let held;
  const { url } = await serve((_, response) => (held = response));
  const call = client.open(url);
  await eventually(() => expect(held).toBeDefined());
  return () => (held.end(), call);
}

describe('a download that waits', () => {
  test.skipIf(process.platform !== 'linux').each([false, true])(
    'holds no descriptor, with resume: %s',
    async (resume) => {
      const [{ url }, place] = [await serveFile('abc'), folder()];
      const program = `
      import { createClient } from 'chunked-io';
      const client = createClient({ maxConnections: 4 });
      const save = (_, index) => client.download('${url}', { destination: '${place}/' + index, resume: ${resume} });
      await Promise.all(Array.from({ length: 200 }, save));`;
      await run('bash', [
        '-c',
        'ulimit -n 100; exec "$@"',
        '-',
        process.execPath,
        '--input-type=module',
        '-e',
        program,
      ]);
      expect(readdirSync(place)).toHaveLength(200);
    },
  );

  test('still fails at once for a folder that is missing', async () => {
    const client = using(createClient({ maxConnections: 1 }));
    const release = await occupy(client);
    const server = await serveFile('abc');
    const error = await failure(
      client.download(server.url, { destination: join(folder(), 'missing', 'file') }),
    );
    expect([error.code, server.requests]).toEqual(['ENOENT', []]);
    await release();
  });

  test.each([
    ['goes on from its saved bytes', () => {}, true],
    ['starts over if they were removed meanwhile', (part) => rmSync(part), false],
    ['starts over if they were written to meanwhile', (part) => appendFileSync(part, 'x'), false],
  ])('%s', async (_, tamper, resumes) => {
    const content = bytes.subarray(0, MiB);
    const server = await serveFile(content, (index) => index === 0 && { breakAfter: 99 * KiB });
    const client = using(createClient({ maxConnections: 1 }));
    const options = { destination: join(folder(), 'file'), resume: true, retries: 0 };
    await failure(client.download(server.url, options));
    const release = await occupy(client);
    const saving = client.download(server.url, options);
    await eventually(() => expect(readdirSync(`${options.destination}.part.lock`)).toHaveLength(1));
    await onClock(200);
    await eventually(() => expect(openFiles()).toEqual([]));
    tamper(`${options.destination}.part`);
    await release();
    expectBytes(readFileSync((await saving).path), content);
    expect(server.ranges().at(-1) !== undefined).toBe(resumes);
  });
});

describe('time in line counts toward nothing', () => {
  /** The second request is refused, after another call has held the connection for longer than `retryFor`. */
  async function withLongWait(start) {
    hurryClock();
    const client = using(createClient({ maxConnections: 1, retryFor: 2000, retries: 0 }));
    const slow = await serve((_, response) => onClock(4000).then(() => response.end()));
    let other;
    const result = await start(client, () => void (other ??= client.open(slow.url)));
    await other;
    return result;
  }

  test('in a reader', async () => {
    const content = bytes.subarray(0, 99 * KiB);
    const { url } = await serveFile(content, (index) => [{ breakAfter: 9 * KiB }, { status: 503 }][index]);
    expectBytes(
      await withLongWait(async (client, onRetry) => (await client.open(url, { onRetry })).read()),
      content,
    );
  });

  test('in an upload', async () => {
    const store = await serveStore(
      ({ response, index }) => (index === 1 || index === 2) && response.writeHead(502).end(),
    );
    await withLongWait((client, onRetry) =>
      client.uploadParts(Buffer.from('ab'), store.sign, { partSize: 1, concurrency: 1, onRetry }),
    );
    expect(store.texts()).toEqual(['a', 'b']);
  });
});

test.each([
  [
    'a download',
    async (client, url) => readFileSync(using(await client.download(url, { connections: 4 })).path),
  ],
  ['a reader', async (client, url) => (await client.open(url, { connections: 4 })).read()],
])('an extra connection of %s whose bytes the first reply covers makes way at once', async (_, fetch) => {
  const stalled = [];
  const server = await serve((request, response, index) => {
    if (index > 3) return sendFile(request, response, bytes);
    const [from, to = bytes.length - 1] = request.headers.range?.match(/\d+/g).map(Number) ?? [0];
    sendFile(request, response, bytes, { stallAfter: 200 * KiB });
    stalled.push(() => response.end(bytes.subarray(from + 200 * KiB, to + 1)));
  });
  const client = using(createClient({ maxConnections: 4, readTimeout: 0 }));
  const fetching = fetch(client, server.url);
  await eventually(() => expect(stalled).toHaveLength(4));
  expectBytes(await (await client.part((await serveFile('a')).url, 0, 0)).read(), Buffer.from('a'));
  for (const finish of stalled) finish();
  expectBytes(await fetching, bytes);
});

test('a call opens no more connections than maxConnections has, so it asks for no byte twice in vain', async () => {
  const server = await serveFile(bytes, (index) => index === 0 && { stallAfter: 6 * MiB });
  const { options, ofType } = listening();
  const client = using(createClient({ maxConnections: 2 }));
  using(await client.download(server.url, { ...options, connections: 8 }));
  expect(server.ranges().slice(0, 2)).toEqual(['bytes=0-', `bytes=${6 * MiB - 4096}-${bytes.length - 1}`]);
  expect(ofType('end')[0].bytes).toBeLessThan(bytes.length * 1.2);
});

test('two readers that pause, on one connection to a server with no ranges, fetch about their files', async () => {
  const { url } = await serveFile(bytes, { ranges: false });
  const client = using(createClient({ maxConnections: 1 }));
  const { options, ofType } = listening();
  hurryClock(10);
  async function readWithPauses() {
    const [io, chunks] = [await client.open(url, options), []];
    for (let chunk; (chunk = await io.read(MiB)); await onClock(600)) chunks.push(chunk);
    await io.close();
    expectBytes(Buffer.concat(chunks), bytes);
  }
  await Promise.all([readWithPauses(), readWithPauses()]);
  expect(ofType('end').reduce((sum, event) => sum + event.bytes, 0)).toBeLessThan(1.5 * 2 * bytes.length);
});

describe('under a client’s maxBytesPerSecond', () => {
  test('wanted bytes go before read-ahead', async () => {
    const { url } = await serveFile(bytes);
    const { options, ofType } = listening();
    const io = await using(createClient({ maxBytesPerSecond: 2e6 })).open(url, {
      ...options,
      connections: 8,
    });
    await io.read(1400 * KiB);
    await io.close();
    expect(ofType('end')[0].bytes).toBeLessThan(4 * MiB);
  });

  test('readers that are closed unread leave a debt that is bounded', async () => {
    const { url } = await serveFile(bytes.subarray(0, 60 * KiB));
    const client = using(createClient({ maxBytesPerSecond: 20_000 }));
    // At this rate, paying for them all would outlast the test.
    for (let count = 0; count < 40; count++) await (await client.open(url)).close();
    expectBytes(await (await client.part(url, 0, 8)).read(), bytes.subarray(0, 9));
  });
});
