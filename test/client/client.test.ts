import { ClosedError, TooLargeError, createClient, open } from 'chunked-io';
import { expect, test } from 'vitest';
import { eventually, failure, forever, text, using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

test('a call’s options win unless undefined, and headers merge without regard to case', async () => {
  const server = await serveFile('abcd');
  const client = using(createClient({ maxSize: 3, headers: { 'X-A': '1', 'X-B': '1' } }));
  await expect(client.download(server.url, { maxSize: undefined })).rejects.toThrow(TooLargeError);
  expect(
    await text((await client.open(server.url, { maxSize: 4, headers: new Headers({ 'x-b': '2' }) })).read()),
  ).toBe('abcd');
  expect(await text((await client.part(server.url, 1, 2)).read())).toBe('bc');
  expect(server.requests[1].headers).toMatchObject({ 'x-a': '1', 'x-b': '2' });
});

test.each(['destination', 'checksum', 'resume', 'method', 'body', 'appendOnly'])(
  '%s is no default',
  (name) => {
    expect(() => createClient({ [name]: 'x' })).toThrow(new RegExp(`${name} belongs to one file`));
  },
);

test('the client’s signal and the call’s both apply', async () => {
  const { url } = await serveFile('abcd', { stallAfter: 1 });
  const [outer, inner] = [new AbortController(), new AbortController()];
  const client = using(createClient({ signal: outer.signal }));
  const [first, second] = [inner.signal, new AbortController().signal].map((signal) =>
    failure(client.download(url, { signal })),
  );
  inner.abort('inner');
  expect(await first).toBe('inner');
  outer.abort('outer');
  expect(await second).toBe('outer');
});

test('close ends running calls, open readers and its own connections alone', async () => {
  const server = await serveFile('abcd', (_, { url }) => url === '/stall' && { stallAfter: 1 });
  const client = createClient();
  const other = using(await open(`${server.url}/stall`));
  const reader = await client.open(`${server.url}/stall`);
  const running = [
    reader.read(),
    client.download(`${server.url}/stall`),
    client.uploadParts(['a'], forever),
  ].map(failure);
  using(await client.download(server.url));
  await client.close();
  await client.close();
  for (const error of await Promise.all([...running, failure(client.open(server.url))]))
    expect(error).toBeInstanceOf(ClosedError);
  await eventually(() => expect(server.sockets.size).toBe(1));
  expect(await text(other.read(1))).toBe('a');
});
