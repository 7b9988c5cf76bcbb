// Cookies along a chain of redirects, and the limit on its length.
import { open } from 'chunked-io';
import { expect, test } from 'vitest';
import { read } from '../support/calls.js';
import { text } from '../support/data.js';
import { serve, serveFile } from '../support/servers.js';

test.each([
  [['s=new; Path=/', 's=; Path=/old; Max-Age=0'], 's=new'],
  [['s=outer; Path=/', 's=inner; Path=/next'], 's=inner; s=outer'],
  [['s=old', 's=new', 't=1', 't=; Max-Age=0'], 's=new'],
])('a redirect that sets %j is followed with %j', async (cookies, sent) => {
  const { url } = await serve((request, response) =>
    request.url === '/'
      ? response.writeHead(302, { location: '/next', 'set-cookie': cookies }).end()
      : response.end(request.headers.cookie),
  );
  expect(await text(read(url))).toBe(sent);
});

test('too many redirects say what to pass', async () => {
  await expect(open((await serveFile('', { status: 302, headers: { location: '/' } })).url)).rejects.toThrow(
    'maxRedirects: 10',
  );
});
