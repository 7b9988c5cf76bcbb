// A connection or a TLS session serves only calls with the settings that it was made under.
import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import { BlockedAddressError, TLSError, createClient, download, open, part, uploadParts } from 'chunked-io';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { read } from '../support/calls.js';
import { failure, fileOf, using } from '../support/data.js';
import { CERTIFICATE, startOrigin, startProxy } from './peers.js';
import { LOGINS } from './secrets.js';

const { ca } = CERTIFICATE;

/** An origin and two proxies. With `connection: 'close'`, only a session can carry over to the next call. */
async function startPeers(connection) {
  const seen = [];
  const handler = (_, response) => response.writeHead(200, { connection }).end('ok');
  const { port } = await startOrigin(seen, handler);
  const [one, other] = [await startProxy(seen, handler, [port]), await startProxy(seen, handler, [port])];
  const proxies = { one: `localhost:${one.port}`, other: `localhost:${other.port}` };
  return { seen, proxies, url: (scheme) => `${scheme}://localhost:${port}/` };
}

const proxied = (login, name) => (proxies) => ({ proxy: `http://${login}@${proxies[name]}` });

/** Pairs of settings that both reach the origin. */
const DIFFERENT = [
  ['a client certificate, and none', () => ({ tls: CERTIFICATE }), () => ({})],
  ['no client certificate, and one', () => ({}), () => ({ tls: CERTIFICATE })],
  ['two lists of authorities', () => ({}), () => ({ tls: { ca: [ca, ca] } })],
  ['no publicOnly, and one', () => ({}), () => ({ publicOnly: { allow: ['127.0.0.1'] } })],
  [
    'two lists of allowed addresses',
    () => ({ publicOnly: { allow: ['127.0.0.1', '127.0.0.2'] } }),
    () => ({ publicOnly: { allow: ['127.0.0.1'] } }),
  ],
  ['no proxy, and one', () => ({}), proxied(LOGINS.proxy, 'one')],
  ['a proxy, and none', proxied(LOGINS.proxy, 'one'), () => ({})],
  ['two proxies', proxied(LOGINS.proxy, 'one'), proxied(LOGINS.proxy, 'other')],
  ['two logins at one proxy', proxied(LOGINS.proxy, 'one'), proxied(LOGINS.guest, 'one')],
];

describe.each([
  ['a connection', 'keep-alive', (earlier, later) => later.socket === earlier.socket],
  ['a TLS session', 'close', (_, later) => later.resumedSession],
])('%s', (_, connection, isShared) => {
  test.each(DIFFERENT)('is shared by equal settings, and not across %s', async (_, first, second) => {
    const { seen, proxies, url } = await startPeers(connection);
    for (const settings of [first, first, second])
      await read(url('https'), { tls: { ca }, ...settings(proxies) });
    const [one, same, different] = seen.filter(({ peer }) => peer === 'origin');
    expect([isShared(one, same), isShared(same, different)]).toEqual([true, false]);
    expect(different.clientCertificate).toBe(second(proxies).tls === CERTIFICATE);
  });

  test.each([
    ['unverified', { tls: { rejectUnauthorized: false } }, {}, TLSError],
    ['unverified', { tls: { rejectUnauthorized: false } }, { tls: { rejectUnauthorized: true } }, TLSError],
    ['under our own authority', { tls: { ca } }, {}, TLSError],
    [
      'with no guard',
      { tls: { ca } },
      { tls: { ca }, publicOnly: { allow: ['127.0.0.2'] } },
      BlockedAddressError,
    ],
  ])('that was made %s lets no stricter call through (%#)', async (_, lax, strict, Fault) => {
    const { seen, url } = await startPeers(connection);
    await read(url('https'), lax);
    expect(await failure(read(url('https'), strict))).toBeInstanceOf(Fault);
    expect(seen).toHaveLength(1);
  });
});

test("a client's connections are its own", async () => {
  const { seen, url } = await startPeers('keep-alive');
  for (const api of [{ download }, using(createClient()), using(createClient())])
    using(await api.download(url('http')));
  expect(new Set(seen.map(({ socket }) => socket)).size).toBe(3);
});

test.each(['http', 'https'])(
  'a proxy over TLS is verified, and sees no client certificate, for %s',
  async (scheme) => {
    const { seen, proxies, url } = await startPeers('keep-alive');
    const proxy = `https://${LOGINS.proxy}@${proxies.one}`;
    expect(await failure(read(url(scheme), { proxy }))).toBeInstanceOf(TLSError);
    expect(seen).toEqual([]);
    await read(url('https'), { tls: CERTIFICATE });
    // The second client could resume a session in which the certificate was shown.
    for (const client of [createClient(), createClient()])
      using(await using(client).download(url(scheme), { proxy, tls: CERTIFICATE }));
    expect(seen.filter(({ peer }) => peer === 'proxy')).toHaveLength(2);
    for (const { peer, clientCertificate } of seen) expect(clientCertificate).toBe(peer === 'origin');
  },
);

test('an origin is verified inside a tunnel', async () => {
  const { seen, proxies, url } = await startPeers('close');
  expect(await failure(read(url('https'), { proxy: `http://${proxies.one}` }))).toBeInstanceOf(TLSError);
  expect(seen.map(({ method }) => method)).toEqual(['CONNECT']);
});

describe.each([
  ['download()', download],
  ['open()', open],
  ['part()', (url, options) => part(url, 0, 1, options)],
  ['uploadParts()', (url, options) => uploadParts(Buffer.from('a'), () => url, options)],
])('publicOnly on %s', (_, call) => {
  test('is not passed by an idle connection of an unguarded call', async () => {
    const { seen, url } = await startPeers('keep-alive');
    await read(url('http'));
    const error = await failure(call(url('http'), { publicOnly: true }));
    expect(error.cause ?? error).toBeInstanceOf(BlockedAddressError);
    expect(seen).toHaveLength(1);
  });

  test('is refused where somebody else picks the address', async () => {
    const { seen, proxies, url } = await startPeers('close');
    for (const other of [
      { proxy: `http://${proxies.one}` },
      { dispatcher: { dispatch: expect.unreachable } },
    ]) {
      const error = await failure(call(url('http'), { publicOnly: { allow: ['127.0.0.1'] }, ...other }));
      expect(error).toBeInstanceOf(TypeError);
    }
    expect(seen).toEqual([]);
  });
});

test('under publicOnly, part() takes no local file', async () => {
  const path = fileOf('local');
  for (const source of [path, new URL(`file://${path}`)])
    expect((await failure(part(source, 0, 1, { publicOnly: true }))).name).toBe('InvalidUrlError');
});

function setEnvironment(variables) {
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}

test('a session that the process let in unverified is not resumed once it verifies again', async () => {
  const { seen, url } = await startPeers('close');
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warning.mockRestore());
  setEnvironment({ NODE_TLS_REJECT_UNAUTHORIZED: '0' });
  // The certificate is for another name, which is not checked again when a session is resumed.
  const misnamed = url('https').replace('localhost', '127.0.0.1');
  await read(misnamed, { tls: { ca } });
  vi.unstubAllEnvs();
  expect(await failure(read(misnamed, { tls: { ca } }))).toBeInstanceOf(TLSError);
  expect(seen.map(({ resumedSession }) => resumedSession)).toEqual([false]);
});

test("publicOnly goes past the proxy that is the process's default", async () => {
  const { seen, proxies, url } = await startPeers('close');
  setEnvironment({ NODE_USE_ENV_PROXY: '1', http_proxy: proxies.one, no_proxy: '', NO_PROXY: '' });
  await read(url('http'));
  await read(url('http'), { publicOnly: { allow: ['127.0.0.1'] } });
  expect(seen.map(({ peer }) => peer)).toEqual(['proxy', 'origin']);
});

test("of a name's addresses, publicOnly connects only to those that it allows", async () => {
  const { seen, url } = await startPeers('close');
  const allowed = http.createServer((_, response) =>
    response.writeHead(200, { connection: 'close' }).end('allowed'),
  );
  await once(allowed.listen(new URL(url('http')).port, '127.0.0.2'), 'listening');
  const both = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  const lookup = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((_, __, done) => process.nextTick(done, null, both));
  onTestFinished(() => (lookup.mockRestore(), void allowed.close()));
  const bytes = await read(url('http'), { publicOnly: { allow: ['127.0.0.2'] } });
  expect([String(bytes), seen]).toEqual(['allowed', []]);
});
