// The last steps of a download: a fault that may have lost bytes fails it, and one that can't have does not.
import { chmodSync, existsSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { download } from 'chunked-io';
import { describe, expect, onTestFinished, test } from 'vitest';
import { KiB, expectBytes, failure, fileOf, folder, noise } from '../../support/data.js';
import {
  failClosing,
  holdNext,
  refuse,
  replace,
  staysPending,
  systemError,
} from '../../support/disk-faults.js';
import { serveFile } from '../../support/servers.js';

const BYTES = noise(20 * KiB);

const PLACES = {
  tempfile: (tmpDir) => ({ tmpDir }),
  destination: (directory) => ({ destination: join(directory, 'file') }),
  directory: (directory) => ({ directory }),
  'destination with resume': (directory) => ({ destination: join(directory, 'file'), resume: true }),
};

const fetchTo = async (options) => download(`${(await serveFile(BYTES)).url}/file`, options);
const refuseMoves = () => ['link', 'rename'].forEach((name) => refuse(name, 'ENOSYS'));

async function expectNothingDelivered(place, optionsFor = () => {}) {
  const directory = folder();
  const error = await failure(fetchTo({ ...PLACES[place](directory), ...optionsFor(directory) }));
  expect([error.code, readdirSync(directory)]).toEqual(['EIO', []]);
}

describe('a close that fails, as on a share that has lost writes, delivers nothing', () => {
  test.each(Object.keys(PLACES))('where it is that of the staging file of a %s', async (place) => {
    failClosing(() => true);
    await expectNothingDelivered(place);
  });

  test.each(['destination', 'directory'])('where it is that of the copy to a %s', async (place) => {
    refuseMoves();
    // A directory's first empty file only reserves the name.
    failClosing((path, _, mode) => path.endsWith('file') && mode !== undefined);
    await expectNothingDelivered(place);
  });

  describe.each(['tempfile', 'destination with resume'])(
    'after a cleaner has removed the file of a %s',
    (place) => {
      test.each([
        ['that file', 1],
        ['its replacement', 2],
      ])('where it is that of %s', async (_, failing) => {
        let made = 0;
        failClosing(() => ++made === failing);
        await expectNothingDelivered(place, (directory) => ({
          onProgress() {
            if (made > 1) return;
            for (const name of readdirSync(directory)) rmSync(join(directory, name), { recursive: true });
          },
        }));
      });
    },
  );
});

describe('a copy that is complete is delivered', () => {
  test.each([
    ['closed after reading', () => failClosing((_, flags) => flags === 'r')],
    ['removed', () => refuse('unlink', 'EPERM')],
  ])('though the staging file can’t be %s', async (_, fault) => {
    const directory = folder();
    onTestFinished(() => rmSync(directory, { recursive: true }));
    refuseMoves();
    fault();
    expectBytes(readFileSync((await fetchTo(PLACES.destination(directory))).path), BYTES);
  });

  test('as private as the file that was at its destination', async () => {
    const destination = fileOf('old');
    chmodSync(destination, 0o600);
    const { mode } = statSync(destination);
    refuseMoves();
    await fetchTo({ destination, onProgress: () => rmSync(destination, { force: true }) });
    expect(statSync(destination).mode).toBe(mode);
  });
});

describe('a move into a directory', () => {
  test('that fails with an I/O error is tried neither as a copy nor under another name', async () => {
    refuse('link', 'ENOSYS');
    let renames = 0;
    refuse('rename', 'EIO', () => ++renames === 1);
    await expectNothingDelivered('directory');
  });

  test('is over only when the staging file is gone', async () => {
    const removal = holdNext('unlink');
    const pending = fetchTo({ directory: folder() });
    await removal.reached;
    const waited = await staysPending(pending);
    removal.release();
    expect([waited, readdirSync(dirname((await pending).path))]).toEqual([true, ['file']]);
  });

  test('gives no file the name of a staging file, in any case', async () => {
    const [directory, { url }] = [folder(), await serveFile('a')];
    await download(`${url}/.Chunked-IO-0.part`, { directory });
    expect(readdirSync(directory)).toEqual(['_.Chunked-IO-0.part']);
  });
});

test('a move that fails after an abort gives the reason of the abort', async () => {
  const controller = new AbortController();
  refuse('rename', 'EIO', () => (controller.abort('stop'), true));
  expect(await failure(fetchTo({ ...PLACES.destination(folder()), signal: controller.signal }))).toBe('stop');
});

describe('on Windows, a destination that a scanner holds open', () => {
  async function replaceHeldFile(refusals) {
    const [destination, { url }] = [fileOf('old'), await serveFile('new')];
    const { platform } = process;
    const pretend = (value) => void Object.defineProperty(process, 'platform', { value });
    onTestFinished(() => pretend(platform));
    replace('rename', (rename) => {
      pretend('win32');
      return refusals-- > 0 ? Promise.reject(systemError('EBUSY', 'rename')) : rename();
    });
    const { code } = await download(url, { destination }).catch((error) => error);
    return [code, readFileSync(destination, 'utf8')];
  }

  test('for a moment is replaced', async () => {
    expect(await replaceHeldFile(3)).toEqual([undefined, 'new']);
  });

  test('for good is given up on, and stays as it was', async () => {
    expect(await replaceHeldFile(100)).toEqual(['EBUSY', 'old']);
  });
});

test('a tempfile that a restart has no use for is removed, though it is still empty', async () => {
  const tmpDir = folder();
  const { url } = await serveFile(BYTES, (index) => ({
    etag: `"${index && 1}"`,
    breakAfter: index ? undefined : 0,
  }));
  const file = await download(url, { tmpDir });
  await file[Symbol.asyncDispose]();
  expect([existsSync(file.path), readdirSync(tmpDir)]).toEqual([false, []]);
});

test.each([false, true])(
  'a file system that has no modes to set takes a download, with resume: %s',
  async (resume) => {
    replace('open', async (open) =>
      Object.assign(await open(), { chmod: () => Promise.reject(systemError('EPERM', 'fchmod')) }),
    );
    expectBytes(readFileSync((await fetchTo({ destination: fileOf('old'), resume })).path), BYTES);
  },
);
