// Who is shown which secret, on every path and route.
import { createClient, uploadParts } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { read } from '../support/calls.js';
import { expectBytes, using } from '../support/data.js';
import { serve } from '../support/servers.js';
import { follow, onEveryPath } from './follow.js';
import { PATHS, ROUTES } from './paths.js';
import { LOGINS, SECRET_HEADERS, expectNoSecretInOutput, secretsIn } from './secrets.js';

/** The secrets that the headers of a request must hold. They may hold no other. */
function secretsDue({ peer, method, hop }, urls, path) {
  const due = peer === 'proxy' ? ['proxy'] : [];
  if (method === 'CONNECT') return due;
  const chain = urls.slice(0, hop + 1).map((url) => new URL(url));
  const here = chain.at(-1);
  const neverLeftHome = chain.every(({ origin }) => origin === here.origin);
  if (neverLeftHome) due.push('password', 'key', 'cookie', ...(path.ownSecrets ?? []));
  if (here.username === 'guest') due.push('guest');
  chain.slice(0, -1).forEach(({ host }, setter) => {
    if (host !== here.host) return;
    due.push(`jar${setter}`);
    if (here.protocol === 'https:') due.push(`secure${setter}`);
  });
  return due.sort();
}

const wayOf = ({ peer, tunnelled }) => (peer === 'proxy' ? 'forwarded' : tunnelled ? 'tunnelled' : 'direct');

function wayDue({ proxy }, url) {
  if (url.startsWith('http:')) return proxy ? 'forwarded' : 'direct';
  return proxy && proxy !== 'env' ? 'tunnelled' : 'direct';
}

describe.each(ROUTES.map((route) => [route.name, route]))(
  'each peer is shown its own secrets and no others, %s',
  (_, route) => {
    onEveryPath(async (path) => {
      const outcome = await follow(path, { route });
      const { seen, urls, tested } = outcome;
      expect(outcome.error).toBeUndefined();
      expectBytes(outcome.bytes, path.gives);
      expect(tested[0].asks).toMatch(path.asks);
      for (const request of seen) {
        const { peer, method, url, headers, secure, clientCertificate } = request;
        const who = `${peer}: ${method} ${url}`;
        expect(secretsIn(JSON.stringify(headers)), who).toEqual(secretsDue(request, urls, path));
        expect(secretsIn(url.split('?')[0]), who).toEqual([]);
        expect(secretsIn(JSON.stringify({ ...headers, 'proxy-authorization': '' })), who).not.toContain(
          'proxy',
        );
        if (method !== 'CONNECT') expect(wayOf(request), who).toBe(wayDue(route, urls[request.hop]));
        expect(clientCertificate, who).toBe(secure && peer === 'origin');
      }
      expectNoSecretInOutput(outcome);
    });
  },
);

/** A server that answers anything, and the secrets in the headers of each request that it got. */
async function witness() {
  const { url, requests } = await serve((request, response) =>
    request.resume().on('end', () => response.end()),
  );
  return { url, shown: () => requests.map(({ headers }) => secretsIn(JSON.stringify(headers))) };
}

const withLogin = (url) => url.replace('//', `//${LOGINS.owner}@`);

test.each([301, 302, 303, 307, 308])(
  'a %d takes no secret to another origin, by any method',
  async (status) => {
    const other = await witness();
    const { url } = await serve((_, response) => response.writeHead(status, { location: other.url }).end());
    const headers = { ...SECRET_HEADERS, 'proxy-authorization': 'SECRET-own', referer: 'SECRET-page' };
    for (const request of [{}, { method: 'POST', body: 'a' }, { method: 'PUT', body: 'a' }])
      await read(withLogin(url), { headers, ...request });
    expect(other.shown()).toEqual([[], [], []]);
  },
);

test("a call's secrets do not stay for the next call", async () => {
  const { url, shown } = await witness();
  const client = using(createClient({ headers: { 'x-client': 'SECRET-client' } }));
  using(await client.open(withLogin(url), { headers: SECRET_HEADERS }));
  using(await client.open(url));
  await read(url);
  expect(shown()).toEqual([['client', 'cookie', 'key', 'password'], ['client'], []]);
});

test("a part's secrets do not stay for the next part", async () => {
  const { url, shown } = await witness();
  const targets = [
    { url: withLogin(url), headers: SECRET_HEADERS, from: 0, to: 0 },
    { url, from: 1, to: 1 },
  ];
  await uploadParts(Buffer.from('ab'), targets, { concurrency: 1 });
  expect(shown()).toEqual([['cookie', 'key', 'password'], []]);
});

test("the proxy's password stays behind when the environment drops the proxy in mid-transfer", async () => {
  const onRetry = () => ['http_proxy', 'HTTP_PROXY'].forEach((name) => vi.stubEnv(name, ''));
  const path = PATHS.find(({ name }) => name === 'a resumed download');
  const { seen } = await follow(path, { route: { ...ROUTES[0], proxy: 'env' }, options: { onRetry } });
  expect(seen.map(({ peer, headers }) => [peer, 'proxy-authorization' in headers])).toEqual([
    ['proxy', true],
    ['origin', false],
  ]);
});
