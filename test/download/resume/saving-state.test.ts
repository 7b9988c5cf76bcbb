// Saving the resume state where that races with the end of a download, or the disk refuses it.
import { chmodSync, existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { download } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, eventually, expectBytes, failure, fileOf, folder, noise } from '../../support/data.js';
import {
  failClosing,
  holdNext,
  refuse,
  replace,
  staysPending,
  systemError,
} from '../../support/disk-faults.js';
import { sendFile, serve, serveFile } from '../../support/servers.js';

const BYTES = noise(100 * KiB);
const SAVED = 30 * KiB;

const beside = (destination) => readdirSync(dirname(destination)).sort();
const claimed = (destination) => JSON.parse(readFileSync(`${destination}.part.json`, 'utf8')).ranges;
const isState = (_, text) => String(text).startsWith('{');

/** Each call of `cut` gets `SAVED` more bytes, and fails. */
async function cutDownload(destination = join(folder(), 'file')) {
  const { url } = await serveFile(BYTES, { breakAfter: SAVED });
  return { destination, cut: () => failure(download(url, { destination, resume: true, retries: 0 })) };
}

// One test for all, since the first save comes only after a second.
test('a download that ends, breaks off or starts over waits for a save that is under way', async () => {
  async function endDuringSave(end, retries) {
    const destination = join(folder(), 'file');
    const save = holdNext('rename', { applies: (_, to) => to === `${destination}.part.json` });
    let reply;
    const { url, requests } = await serve((request, response, index) => {
      reply ??= response;
      sendFile(request, response, BYTES, index ? { etag: '"2"' } : { stallAfter: SAVED });
    });
    const pending = download(url, { destination, resume: true, retries });
    await save.reached;
    end(reply);
    await eventually(() => expect(requests.length).toBeGreaterThan(retries && 1));
    const waited = await staysPending(pending);
    const meanwhile = beside(destination);
    const kept = existsSync(`${destination}.part`) && statSync(`${destination}.part`).size >= SAVED;
    save.release();
    await pending.catch(() => {});
    expect([waited, kept, meanwhile]).toEqual([true, true, ['file.part', 'file.part.lock']]);
    return beside(destination);
  }
  expect(
    await Promise.all([
      endDuringSave((reply) => reply.end(BYTES.subarray(SAVED)), 0),
      endDuringSave((reply) => reply.destroy(), 0),
      endDuringSave((reply) => reply.destroy(), 2),
    ]),
  ).toEqual([['file'], ['file.part', 'file.part.json'], ['file']]);
});

// One test for both, since it takes two seconds.
test('a slow sync is not joined by a second, and a forbidden one does not fail the download', async () => {
  async function stalled(datasync) {
    const destination = join(folder(), 'file');
    let [reply, syncs] = [undefined, 0];
    replace('open', async (open, path) =>
      Object.assign(await open(), path.startsWith(destination) && { datasync: () => (syncs++, datasync()) }),
    );
    const { url } = await serve((request, response) =>
      sendFile(request, (reply = response), BYTES, { stallAfter: SAVED }),
    );
    const pending = download(url, { destination, resume: true });
    await eventually(() => expect(statSync(`${destination}.part`).isFile()).toBe(true));
    return { syncs: () => syncs, finish: () => (reply.end(BYTES.subarray(SAVED)), pending) };
  }
  let endSync;
  const synced = new Promise((resolve) => (endSync = resolve));
  const slow = await stalled(() => synced);
  const forbidden = await stalled(() => Promise.reject(systemError('ERR_ACCESS_DENIED', 'fdatasync')));
  await eventually(() => expect([slow.syncs() > 0, forbidden.syncs() > 1]).toEqual([true, true]));
  const meanwhile = slow.syncs();
  endSync();
  for (const { path } of await Promise.all([slow.finish(), forbidden.finish()]))
    expectBytes(readFileSync(path), BYTES);
  expect(meanwhile).toBe(1);
});

describe('bytes are given up to make room for the state', () => {
  function refuseOnce(code, meanwhile = () => {}) {
    let writes = 0;
    refuse('writeFile', code, (...args) => isState(...args) && ++writes === 1 && (meanwhile(), true));
  }

  test('under a quota, as on a full disk', async () => {
    const { destination, cut } = await cutDownload();
    refuseOnce('EDQUOT');
    await cut();
    expect(claimed(destination)).toEqual([[0, statSync(`${destination}.part`).size - 1]]);
  });

  test('only where room is what is lacking', async () => {
    const { destination, cut } = await cutDownload();
    refuseOnce('EIO');
    await cut();
    expect(beside(destination)).toEqual([]);
  });

  test('only from a file that has no state yet', async () => {
    const { destination, cut } = await cutDownload();
    await cut();
    refuseOnce('ENOSPC');
    await cut();
    expect([claimed(destination), statSync(`${destination}.part`).size]).toEqual([
      [[0, SAVED - 1]],
      2 * SAVED - 4 * KiB,
    ]);
  });

  test('only while the file is still ours', async () => {
    const { destination, cut } = await cutDownload();
    refuseOnce('ENOSPC', () => {
      for (const suffix of ['.part', '.part.lock']) rmSync(destination + suffix, { recursive: true });
      writeFileSync(`${destination}.part`, BYTES);
    });
    await cut();
    expectBytes(readFileSync(`${destination}.part`), BYTES);
  });
});

describe('a state that can’t be renamed into place', () => {
  test.skipIf(process.platform === 'win32')('is written over the last one, and is as private', async () => {
    const { destination, cut } = await cutDownload();
    refuse('rename', 'ENOSYS');
    await cut();
    await cut();
    expect(claimed(destination)[0][1]).toBeGreaterThan(SAVED);
    expect(statSync(`${destination}.part.json`).mode & 0o777).toBe(0o600);
  });

  test('for an I/O error leaves the last one standing, and no lock', async () => {
    const { destination, cut } = await cutDownload();
    await cut();
    refuse('rename', 'EIO');
    await cut();
    expect([claimed(destination), beside(destination)]).toEqual([
      [[0, SAVED - 1]],
      ['file.part', 'file.part.json'],
    ]);
  });
});

test('where Node’s permission model forbids a sync, no state claims the bytes', async () => {
  const { destination, cut } = await cutDownload();
  refuse('datasync', 'ERR_ACCESS_DENIED');
  await cut();
  expect(beside(destination)).toEqual([]);
});

test('no state claims bytes whose close has failed, though the file could be opened again', async () => {
  const [destination, { url }] = [join(folder(), 'file'), await serveFile(BYTES)];
  let opened = 0;
  failClosing(() => ++opened === 1);
  await expect(download(url, { destination, resume: true })).rejects.toMatchObject({ code: 'EIO' });
  expect(beside(destination)).toEqual([]);
});

test('a state never outlasts its partial file, even for a moment', async () => {
  const { destination, cut } = await cutDownload();
  await cut();
  const seen = [];
  replace('unlink', (unlink) => unlink().finally(() => seen.push(beside(destination).join())));
  await download((await serveFile('other')).url, { destination, resume: true });
  expect(seen).toContain('file.part,file.part.lock');
  expect(seen).not.toContain('file.part.json,file.part.lock');
});

test('a copy of a partial file that was removed is not saved as if it were that file', async () => {
  const destination = join(folder(), 'file');
  const { url } = await serveFile(BYTES, (index) => index === 0 && { breakAfter: SAVED });
  await failure(download(url, { destination, resume: true, retries: 0 }));
  refuse('rename', 'EIO', (_, to) => to === destination);
  const onProgress = () => rmSync(`${destination}.part`, { force: true });
  await failure(download(url, { destination, resume: true, onProgress }));
  expect(beside(destination)).toEqual([]);
});

describe.skipIf(process.platform === 'win32')('the partial file of a read-only destination', () => {
  test.each([
    ['the reply is cut', { breakAfter: SAVED }],
    ['its move fails', {}],
  ])('stays writable for a later call when %s', async (_, faults) => {
    const [destination, { url }] = [fileOf('old'), await serveFile(BYTES, faults)];
    chmodSync(destination, 0o400);
    refuse('rename', 'EIO', (_, to) => to === destination);
    await failure(download(url, { destination, resume: true, retries: 0 }));
    expect(statSync(`${destination}.part`).mode & 0o777).toBe(0o600);
  });
});
