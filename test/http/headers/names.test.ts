import { InvalidUrlError, download, open } from 'chunked-io';
import { expect, test } from 'vitest';
import { failure, using } from '../../support/data.js';
import { serveFile, serveRaw } from '../../support/servers.js';

const replyWith = (header) =>
  serveRaw(`HTTP/1.1 200 OK\r\n${header}Content-Length: 0\r\nConnection: close\r\n\r\n`);

test.each([
  ['inline; filename=a.pdf; made=1/2/2020 3:04 PM', '/', 'a.pdf'],
  ["attachment;filename*=utf-8'de'%C3%BC.txt;filename=u.txt", '/', 'ü.txt'],
  ["attachment;filename=u.txt;filename*=utf-8'de'%C3%BC.txt", '/', 'ü.txt'],
  [`attachment; filename*="UTF-8''%C3%BC.txt"`, '/', 'ü.txt'],
  ["attachment; filename*=utf-8''%FF; filename=u.txt", '/', 'u.txt'],
  ['attachment; filename=a.txt, attachment; filename=a.txt', '/', 'a.txt'],
  ['attachment; filename="my%20caf%C3%A9.pdf"', '/', 'my café.pdf'],
  ['attachment; filename="..%2F..%5Cx%00.txt"', '/', 'x.txt'],
  ['attachment; filename="100%ab.txt"', '/', '100%ab.txt'],
  ['filename="5%.txt"', '/', '5%.txt'],
  ['attachment; FILENAME=my file.txt;', '/', 'my file.txt'],
  ['attachment; filename="\xc3\xa9"', '/', 'é'],
  ['attachment; filename="\xe9"', '/', 'é'],
  ['attachment; filename=voil\xc3\xa0', '/', 'voilà'],
  ['attachment; filename="../x.txt"', '/', 'x.txt'],
  ['attachment; filename="C:\\\\a\\\\x.txt"', '/', 'x.txt'],
  ["attachment; filename*=utf-8''a%00%0A%E2%80%AEb", '/', 'ab'],
  ['attachment; filename=""', '/a.txt', 'a.txt'],
  ['attachment; filename=".."', '/a.txt', 'a.txt'],
  [undefined, '/5%25.txt', '5%.txt'],
  [undefined, '/a+b.txt?c=d.zip', 'a+b.txt'],
  [undefined, '/..%2Fx.txt', 'x.txt'],
  [undefined, '/caf%E9', 'café'],
  [undefined, `/${'é'.repeat(200)}.csv`, `${'é'.repeat(125)}.csv`],
  [undefined, '/folder/', undefined],
  [undefined, '/%2E%2E', undefined],
])('%j at %s is named %j', async (disposition, path, filename) => {
  const server = await replyWith(disposition === undefined ? '' : `Content-Disposition: ${disposition}\r\n`);
  expect(using(await open(server.url + path)).data.filename).toBe(filename);
});

test.each([
  [`/a.${'x'.repeat(300)}`, {}, /[\da-f]{12}$/],
  [`/a.csv?s=${'x'.repeat(300)}`, {}, /\.csv$/],
  ['/a.$(id)', {}, /[\da-f]{12}$/],
  ['/a.csv', { extension: 'tar.gz' }, /[\da-f]\.tar\.gz$/],
  ['/a.csv', { extension: '.txt' }, /[\da-f]\.txt$/],
])('the tempfile for %s with %j matches %s', async (path, options, pattern) => {
  expect(using(await download((await serveFile('a')).url + path, options)).path).toMatch(pattern);
});

test.each([
  ['/a b%20c%5B1%5D.png', '/a%20b%20c%5B1%5D.png'],
  ["/k/../u%CC%88?v=1%2C2&n=''x", "/k/../u%CC%88?v=1%2C2&n=''x"],
  ['//a/./%7e?', '//a/./%7e?'],
  ['/ü?q=日#fragment', '/%C3%BC?q=%E6%97%A5'],
  ['?a=1', '/?a=1'],
  ['/a\r\nX: y', '/a%0D%0AX:%20y'],
])('%j is sent as %s', async (given, sent) => {
  const server = await replyWith('');
  const io = using(await open(`  ${server.url.toUpperCase()}${given} \n`));
  expect([server.requests[0].split(' ')[1], io.data.url]).toEqual([sent, server.url + sent]);
});

test('credentials in a URL become basic authentication, and are left out of data.url', async () => {
  const server = await serveFile('a');
  const io = using(await open(`http://u%40x:p%@127.0.0.1:${server.port}/`));
  expect([server.requests[0].headers.authorization, io.data.url]).toEqual([
    `Basic ${btoa('u@x:p%')}`,
    `${server.url}/`,
  ]);
});

test.each([
  ['example.test/a', /no scheme/],
  ['/etc/hosts', /file path/],
  ['file:///etc/hosts', /scheme file:/],
  [new URL('file:///etc/hosts'), /scheme file:/],
  ['ftp://127.0.0.1/a', /scheme ftp:/],
  ['http://', /no host/],
  ['http://127.0.0.1:99999/', /host or port/],
  ['', /empty/],
])('%j is an InvalidUrlError that says what is wrong', async (url, message) => {
  for (const call of [open, download]) {
    const error = await failure(call(url));
    expect(error).toBeInstanceOf(InvalidUrlError);
    expect(error.message).toMatch(message);
  }
});

test('the media type and charset are parsed, and the charset is the default encoding', async () => {
  const typed = (type, body) => serveFile(Buffer.from(body, 'latin1'), { headers: { 'content-type': type } });
  const western = await typed('Text/CSV; Charset="ISO-8859-1"', '\x80');
  const io = using(await open(western.url));
  expect([io.data.contentType, io.data.charset, await io.gets()]).toEqual(['text/csv', 'iso-8859-1', '€']);
  expect(await using(using(await download(western.url)).open()).gets()).toBe('€');
  expect(await using(await open(western.url, { encoding: 'koi8-r' })).gets()).toBe('─');
  expect(
    await using(await open((await typed('text/plain; charset=latin1', '\xef\xbb\xbf\xc3\xa9')).url)).gets(),
  ).toBe('é');
  expect(await using(await open((await typed('text/plain; charset=nonsense', '\xc3\xa9')).url)).gets()).toBe(
    'é',
  );
});
