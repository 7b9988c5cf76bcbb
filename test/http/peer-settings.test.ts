// Cookies, proxies' URLs and certificates, as people and servers really write them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TLSError, open } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { parseProxy } from '../../src/http/dial/proxy.js';
import { read } from '../support/calls.js';
import { failure, folder, text } from '../support/data.js';
import { run } from '../support/processes.js';
import { serve, serveRaw, serveTls } from '../support/servers.js';

test.each([
  ['a=voil\xc3\xa0', 'a=voil\xc3\xa0'],
  ['\xa0a = \xa0b\t', '\xa0a=\xa0b'],
  ['a=1; Expires=01 Jan 2001 00:00:00 GMT', undefined],
  ['a=1; expires=Thu, 01-Jan-70 00:00:01 GMT', undefined],
  ['a=1; Expires=0:0:0 2001 january 1st', undefined],
  ['a=1; Expires=Tue, 01-Jan-69 00:00:00 GMT', 'a=1'],
  ['a=1; Expires=Fri, 30 Feb 2001 00:00:00 GMT', 'a=1'],
  ['a=1; Expires=Mon, 01 Jan 2001 24:00:00 GMT', 'a=1'],
  ['a=1; Expires=Mon, 01 Jan 1600 00:00:00 GMT', 'a=1'],
  ['a=1; Expires=01 Jan 2001 00:00:00; Expires=never', undefined],
  ['a=1; Max-Age=0x', 'a=1'],
  ['a=1; Max-Age=+0', 'a=1'],
  ['a=1; Max-Age=-1', undefined],
  ['a=1; Max-Age=0; Max-Age=soon', undefined],
  ['a=1; Max-Age=60; Expires=01 Jan 2001 00:00:00', 'a=1'],
  ['a=1; Max-Age=9x; Expires=01 Jan 2001 00:00:00', undefined],
])('the cookie %j goes on as %j', async (cookie, sent) => {
  const server = await serve((_, response, index) =>
    response.writeHead(index ? 200 : 302, { location: '/next', 'set-cookie': cookie }).end(),
  );
  await read(server.url);
  expect(server.requests[1].headers.cookie).toBe(sent);
});

test.each(['CORP\\ann:secret', 'ann:12#4', 'ann:a/b?c', 'ann@corp:p@ss'])(
  'a proxy’s URL may hold the credentials %s',
  (credentials) => {
    expect(parseProxy(`http://${credentials}@127.0.0.1:3128/`, 'proxy')).toMatchObject({
      origin: 'http://127.0.0.1:3128',
      authorization: `Basic ${btoa(credentials)}`,
    });
  },
);

test.each([
  ['http', 'NTLM', true],
  ['https', 'Negotiate, NTLM', true],
  ['http', 'NTLM, Basic realm="proxy"', false],
])('a proxy for %s that offers %s is refused by name: %s', async (scheme, offer, named) => {
  const proxy = await serveRaw(
    `HTTP/1.1 407 No\r\nProxy-Authenticate: ${offer}\r\nContent-Length: 0\r\n\r\n`,
  );
  const error = await failure(open(proxy.url.replace('http', scheme), { proxy: proxy.url }));
  expect([error.status, error.message.includes('NTLM')]).toEqual([407, named]);
});

test('HEAD is refused with the way to get headers alone', async () => {
  const { url } = await serve(() => {});
  await expect(open(url, { method: 'head' })).rejects.toThrow(/probe: 1/);
});

describe('tls', () => {
  test('ca may be an intermediate certificate alone, and vouches only for what that signed', async () => {
    const cwd = folder();
    const pem = (name) => readFileSync(join(cwd, name), 'utf8');
    async function issue(name, issuer, extension) {
      writeFileSync(join(cwd, 'extensions'), extension);
      const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key -subj /CN=${name}`;
      const signer = issuer ? `-CA ${issuer}.pem -CAkey ${issuer}.key` : `-signkey ${name}.key`;
      await run('openssl', `req -new ${key} -out request`.split(' '), { cwd });
      await run(
        'openssl',
        `x509 -req -in request ${signer} -extfile extensions -out ${name}.pem`.split(' '),
        {
          cwd,
        },
      );
    }
    await issue('root', undefined, 'basicConstraints=CA:TRUE');
    for (const name of ['middle', 'sibling']) await issue(name, 'root', 'basicConstraints=CA:TRUE');
    await issue('leaf', 'middle', 'subjectAltName=DNS:localhost');
    const { url } = await serveTls((_, response) => response.end('ok'), {
      cert: pem('leaf.pem') + pem('middle.pem'),
      key: pem('leaf.key'),
    });
    expect(await text(read(url, { tls: { ca: pem('middle.pem') } }))).toBe('ok');
    await expect(read(url, { tls: { ca: pem('sibling.pem') } })).rejects.toThrow(TLSError);
  });

  test.each(['ca', 'cert', 'key'])('a path given as %s is named as the cause', async (name) => {
    const { url, tls } = await serveTls((_, response) => response.end());
    const error = await failure(open(url, { tls: { ...tls, [name]: 'certs/secret.pem' } }));
    expect(error).toBeInstanceOf(TLSError);
    expect(error.message).toMatch(new RegExp(`tls\\.${name} is not PEM.*path`));
    expect(error.message).not.toContain('secret');
  });
});
