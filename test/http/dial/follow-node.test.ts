// Which proxy is used, and which roots are trusted, is Node's to say. Each case asks `http.get` too.
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import tls from 'node:tls';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { testCertificate } from '../../../scripts/servers.mjs';
import { read } from '../../support/calls.js';
import { failure, folder } from '../../support/data.js';
import { run, runProgram } from '../../support/processes.js';
import { serveFile, serveTls } from '../../support/servers.js';

afterEach(() => vi.unstubAllEnvs());

const NO_PROXIES = {
  HTTP_PROXY: '',
  http_proxy: '',
  HTTPS_PROXY: '',
  https_proxy: '',
  NO_PROXY: '',
  no_proxy: '',
};

describe.skipIf(!http.setGlobalProxyFromEnv)('a call goes the way that http.get goes', () => {
  const configFile = (value) => {
    const path = join(folder(), 'config.json');
    writeFileSync(path, JSON.stringify({ nodeOptions: { 'use-env-proxy': value } }));
    return [`--experimental-config-file=${path}`];
  };
  const ON = { NODE_USE_ENV_PROXY: '1' };

  test.each([
    ['with no switch', 'direct', {}],
    ['under the variable', 'proxied', { env: ON }],
    ['under the flag', 'proxied', { flags: () => ['--use-env-proxy'] }],
    ['under the config file', 'proxied', { flags: () => configFile(true) }],
    ['where a flag turns the variable off', 'direct', { env: ON, flags: () => ['--no-use-env-proxy'] }],
    [
      'where a flag turns NODE_OPTIONS off',
      'direct',
      { env: { NODE_OPTIONS: '--use-env-proxy' }, flags: () => ['--no-use-env-proxy'] },
    ],
    ['after setGlobalProxyFromEnv()', 'proxied', { code: 'http.setGlobalProxyFromEnv()' }],
    ['after that is undone', 'direct', { code: 'http.setGlobalProxyFromEnv()()' }],
    [
      'after it is given other variables',
      'proxied',
      { env: { HTTP_PROXY: '' }, code: 'http.setGlobalProxyFromEnv({ http_proxy: proxy })' },
    ],
    [
      'after it is given an exemption',
      'direct',
      { env: ON, code: "http.setGlobalProxyFromEnv({ http_proxy: proxy, no_proxy: '*' })" },
    ],
    ['for an address in a range', 'direct', { env: { ...ON, NO_PROXY: '127.0.0.1 - 127.0.0.9' } }],
    ['for an address outside it', 'proxied', { env: { ...ON, NO_PROXY: '127.0.0.2-127.0.0.9' } }],
  ])('%s: %s', async (_, way, { env, flags, code = '' }) => {
    const [proxy, origin] = [await serveFile('proxied'), await serveFile('direct')];
    const program = `
      import http from 'node:http';
      import { text } from 'node:stream/consumers';
      import { createClient } from 'chunked-io';
      const [proxy, url, client] = ['${proxy.url}', '${origin.url}', createClient()];
      ${code};
      const ours = async (options) => String(await (await client.open(url, options)).read());
      const nodes = await text(await new Promise((resolve) => http.get(url, resolve)));
      console.log(nodes, await ours(), await ours({ publicOnly: { allow: ['127.0.0.1'] } }));`;
    const { stdout } = await run(
      process.execPath,
      [...(flags?.() ?? []), '--input-type=module', '-e', program],
      {
        env: { ...process.env, ...NO_PROXIES, HTTP_PROXY: proxy.url, ...env },
      },
    );
    expect(stdout).toBe(`${way} ${way} direct\n`);
  });
});

test.each([
  ['127.0.0.1-127.0.0.9', 'direct'],
  ['127.0.0.2-127.0.0.9', 'proxied'],
  ['127.0.0.0/24', 'direct'],
  ['127.9/16', 'proxied'],
  ['127.1', 'proxied'],
  ['0177.0.0.1', 'proxied'],
])('NO_PROXY=%s leaves 127.0.0.1 %s', async (exempt, way) => {
  const [proxy, origin] = [await serveFile('proxied'), await serveFile('direct')];
  for (const entry of Object.entries({ ...NO_PROXIES, HTTP_PROXY: proxy.url, NO_PROXY: exempt }))
    vi.stubEnv(...entry);
  expect(String(await read(origin.url, { proxy: 'env' }))).toBe(way);
});

test.skipIf(!tls.setDefaultCACertificates).each([
  ['a client certificate', true],
  ['no tls option', false],
])('a change of the default roots is followed, with %s', async (_, presents) => {
  const { ca, cert, key } = await testCertificate();
  const { url } = await serveTls((_, response) => response.end());
  const { stdout } = await runProgram(`
    import https from 'node:https';
    import tls from 'node:tls';
    const own = ${JSON.stringify(presents ? { cert: String(cert), key: String(key) } : {})};
    const nodes = () => new Promise((resolve) =>
      https.get('${url}', { ...own, agent: false }, (reply) => resolve(reply.resume().statusCode)).on('error', () => resolve('refused')));
    const ours = () => lib.open('${url}', ${presents ? '{ tls: own }' : '{}'}).then((io) => io.data.status, () => 'refused');
    const [trusted, others] = [[${JSON.stringify(String(ca))}], tls.rootCertificates.slice(0, 1)];
    for (const roots of [others, trusted, trusted, others]) {
      tls.setDefaultCACertificates(roots);
      console.log(await nodes(), await ours());
    }`);
  expect(stdout).toBe('refused refused\n200 200\n200 200\nrefused refused\n');
});

test('an unknown root names the three ways to trust it', async () => {
  const { url } = await serveTls((_, response) => response.end());
  expect((await failure(read(url))).message).toMatch(/tls\.ca.*NODE_EXTRA_CA_CERTS.*--use-system-ca/);
});

test('a SOCKS proxy names the dispatcher option', async () => {
  const { url, port } = await serveFile('');
  await expect(read(url, { proxy: `socks5://127.0.0.1:${port}` })).rejects.toThrow(/SOCKS.*dispatcher/);
});
