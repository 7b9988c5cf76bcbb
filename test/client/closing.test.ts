// client.close() resolves only once all is released.
import { existsSync, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'chunked-io';
import { expect, test } from 'vitest';
import { MiB, fileOf, noise, openFiles } from '../support/data.js';
import { runProgram } from '../support/processes.js';
import { serveFile } from '../support/servers.js';

const bytes = noise(2 * MiB);

test.each([
  ['open', (client, url, options) => client.open(url, options)],
  ['a part of a URL', (client, url, options) => client.part(url, 1, undefined, options)],
  ['a part of a file', (client, _, options) => client.part(fileOf(bytes), 1, undefined, options)],
])(
  'client.close() waits for the files and the onClose of %s, however often it is called',
  async (_, start) => {
    const { url } = await serveFile(bytes);
    const client = createClient({ namedCache: true, memoryLimit: 0 });
    let finished = false;
    const io = await start(client, url, { onClose: () => sleep(80).then(() => (finished = true)) });
    await io.read(MiB);
    void client.close();
    await client.close();
    const caches = readdirSync(tmpdir()).filter((name) => name.startsWith('chunked-io-'));
    expect([finished, caches, openFiles()]).toEqual([true, [], []]);
  },
);

test('client.close() waits for a reader that was closing already', async () => {
  const client = createClient();
  let state = 'open';
  async function onClose() {
    state = 'closing';
    await sleep(80);
    state = 'closed';
  }
  void (await client.open((await serveFile(bytes)).url, { onClose })).close();
  while (state === 'open') await sleep(1);
  await client.close();
  expect(state).toBe('closed');
});

test.each(['client', 'reader'])(
  'an onClose may call client.close(), when the %s is closed first',
  async (first) => {
    const { url } = await serveFile(bytes);
    let finished = 0;
    const client = createClient({
      async onClose() {
        await sleep(5);
        await client.close();
        finished++;
      },
    });
    const [reader] = [await client.open(url), await client.open(url)];
    await { client, reader }[first].close();
    await client.close();
    expect(finished).toBe(2);
  },
);

test.runIf(existsSync('/proc/self/fd'))(
  'no socket is left: idle, unread, draining or connecting',
  async () => {
    const server = await serveFile(bytes, (_, { url }) =>
      url === '/idle' ? { content: 'a' } : url === '/short' && { content: 'abc', stallAfter: 1 },
    );
    const { stdout } = await runProgram(`
    const fs = await import('node:fs');
    const link = (fd) => { try { return fs.readlinkSync('/proc/self/fd/' + fd); } catch { return ''; } };
    const sockets = () => fs.readdirSync('/proc/self/fd').filter((fd) => link(fd).startsWith('socket')).length;
    const [client, before] = [lib.createClient(), sockets()];
    const readers = await Promise.all(['idle', 'unread', 'short'].map((path) => client.open('${server.url}/' + path)));
    await readers[2].close();
    client.open('${server.url.replace('http', 'https')}').catch(() => {});
    await new Promise(setImmediate);
    const during = sockets();
    await client.close();
    console.log(JSON.stringify([during - before, sockets() - before]));`);
    const [during, after] = JSON.parse(stdout);
    expect([during >= 3, after]).toEqual([true, 0]);
  },
);
