// The packed package among a project's own tools: mocks, test runners and tracing.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { MiB, noise } from '../support/data.js';
import { root } from '../support/processes.js';
import { sendFile, serveFile, serveStore, serveTls } from '../support/servers.js';
import { NODE_26, tool, useApp } from './app.js';

const app = useApp();
const bytes = noise(6 * MiB);
const samples = [
  ...readFileSync(join(root, 'docs/testing.md'), 'utf8').matchAll(/```js\n(\/\/ (\S+)\n[^]*?)```/g),
];
const samplesLike = (pattern) => samples.map(([, , name]) => name).filter((name) => pattern.test(name));
beforeAll(() => samples.forEach(([, source, name]) => app.write(name, source)));

const jest = async (name, ...flags) =>
  (
    await app.run(process.execPath, [
      tool('jest/bin/jest.js'),
      '--testMatch',
      `**/${name}`,
      '--no-watchman',
      '--no-cache',
      ...flags,
    ])
  ).stderr;

test('the page on testing has its samples', () =>
  expect([samplesLike(/\.test\./).length, samplesLike(/\.jest\./).length]).toEqual([3, 2]));

test.each(samplesLike(/\.test\./))('the sample %s passes', async (name) => {
  for (const node of [process.execPath, NODE_26])
    expect((await app.run(node, ['--test-reporter=tap', name])).stdout).toContain('# pass 1');
});

test.each(samplesLike(/\.jest\./))('the sample %s passes', async (name) =>
  expect(await jest(name)).toMatch(/Tests: +1 passed/),
);

test('a global MockAgent sees an intercepted request', async () => {
  const { url } = await serveFile('real');
  const program = `
    const { MockAgent, setGlobalDispatcher } = require('undici');
    const agent = new MockAgent();
    agent.get('${url}').intercept({ path: '/' }).reply(200, 'mocked');
    agent.get('${url}').intercept({ path: '/1', method: 'PUT' }).reply(200, '', { headers: { etag: 'tag' } });
    setGlobalDispatcher(agent);
    require('chunked-io/testing').intercept();
    const { open, uploadParts } = require('chunked-io');
    Promise.all([open('${url}').then((io) => io.gets()), uploadParts(Buffer.from('a'), () => '${url}/1')]).then(([line, [{ etag }]]) => console.log(line, etag));`;
  expect((await app.run(process.execPath, ['-e', program])).stdout).toBe('mocked tag\n');
});

test.each([
  ['jsdom', ''],
  ['node', 'jest.useFakeTimers();'],
  ['jsdom', 'jest.useFakeTimers();'],
])('under jest with %s and %j, real requests work', async (environment, setup) => {
  const { url } = await serveFile(bytes, (index) => [{ status: 503 }, { breakAfter: MiB }][index]);
  const store = await serveStore();
  app.write(
    'real.jest.cjs',
    `
    const { ChunkedIO, download, open, part, uploadParts } = require('chunked-io');
    test('works', async () => {
      ${setup}
      const io = await open('${url}/a%20b');
      expect((await io.read()).length).toBe(${bytes.length});
      await io.close();
      const file = await download('${url}', { connections: 3 });
      expect((await (await part(file.path, -9)).read()).length).toBe(9);
      // undici sends a body only where queueMicrotask is real.
      ${setup.replace('()', "({ doNotFake: ['nextTick', 'queueMicrotask'] })")}
      await uploadParts(file.path, ({ number }) => '${store.url}/' + number, { partSize: ${MiB} });
      await file.delete();
      expect(await new ChunkedIO(['é\\n']).gets()).toBe('é\\n');
    }, 20000);`,
  );
  expect(
    await jest(
      'real.jest.cjs',
      '--env',
      environment === 'node' ? 'node' : tool('jest-environment-jsdom/build/index.js'),
    ),
  ).toMatch(/Tests: +1 passed/);
  expect(store.joined().equals(bytes)).toBe(true);
});

test('under nock 15, hosts that are mocked and hosts that are not both work', async () => {
  const [plain, secure] = [
    await serveFile(bytes),
    await serveTls((request, response) => sendFile(request, response, bytes)),
  ];
  const program = app.write(
    'nock-15.cjs',
    `
    const loaded = require('${tool('nock')}');
    const nock = loaded.default ?? loaded;
    const { download } = require('chunked-io');
    nock('${plain.url}').get('/mocked').reply(200, 'four');
    (async () => {
      for (const url of ['${plain.url}/mocked', '${plain.url.replace('127.0.0.1', 'localhost')}', '${secure.url}']) {
        const file = await download(url, { tls: ${JSON.stringify(secure.tls)}, retries: 0 });
        console.log(file.size);
        await file.delete();
      }
    })();`,
  );
  expect((await app.run(NODE_26, [program])).stdout).toBe(`4\n${bytes.length}\n${bytes.length}\n`);
});

test('OpenTelemetry records an error for a broken reply, and none for one that is given up', async () => {
  const { url } = await serveFile(bytes, (index, request) =>
    request.url === '/cut' ? { breakAfter: 9 } : index < 2 && { stallAfter: 3 * MiB },
  );
  const program = app.write(
    'traced.cjs',
    `
    const { NodeTracerProvider, SimpleSpanProcessor, InMemorySpanExporter } = require('${tool('@opentelemetry/sdk-trace-node')}');
    const { UndiciInstrumentation } = require('${tool('@opentelemetry/instrumentation-undici')}');
    const exporter = new InMemorySpanExporter();
    new UndiciInstrumentation().setTracerProvider(new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
    const { download, open } = require('chunked-io');
    (async () => {
      await (await open('${url}')).close();
      await (await download('${url}', { connections: 3 })).delete();
      await download('${url}/cut', { retries: 0 }).catch(() => {});
    })();
    process.on('exit', () => console.log(exporter.getFinishedSpans().map(({ status }) => status.code).join()));`,
  );
  expect((await app.run(process.execPath, [program])).stdout).toBe('0,0,0,0,2\n');
});
