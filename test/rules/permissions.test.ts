// Who may read the files that the library makes, and that it writes through no symbolic link.
import { chmodSync, lstatSync, readFileSync, readdirSync, renameSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ChunkedIO, download, open, part } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { KiB, expectBytes, failure, fileOf, folder, noise, openFiles, using } from '../support/data.js';
import { serveFile } from '../support/servers.js';

const BYTES = noise(600 * KiB);
const BREAK = { breakAfter: 8 * KiB };

const modeOf = (path) => (statSync(path).mode & 0o777).toString(8);

/** The ways in which a download's bytes come to disk: the server's faults by request, and the options. */
const WAYS = [
  ['in one go', [], {}],
  ['over two connections', [], { connections: 2 }],
  ['after a restart', [{ ...BREAK, etag: null }], {}],
];
const RESUMABLE_WAYS = WAYS.map(([way, faults, options]) => [
  `${way}, with resume`,
  faults,
  { ...options, resume: true },
]);

const urlWith = async (faults) => `${(await serveFile(BYTES, (index) => faults[index])).url}/file.bin`;

/** Leaves the resume files of a download that broke off, and returns the call that goes on with it. */
async function brokenOff(destination) {
  const url = await urlWith([BREAK]);
  await failure(download(url, { destination, resume: true, retries: 0 }));
  return () => download(url, { destination, resume: true });
}

describe.skipIf(process.platform === 'win32')('files', () => {
  test.each(WAYS)("a download's tempfile is private: %s", async (_, faults, options) => {
    expect(modeOf(using(await download(await urlWith(faults), options)).path)).toBe('600');
  });

  test.each([
    ['a stream', async () => new ChunkedIO([BYTES], { memoryLimit: 0 })],
    ['a URL', async () => open(await urlWith([]))],
    ['a part of a file', () => part(fileOf(BYTES), 1, 100)],
  ])('the file of toFile() is private: %s', async (_, make) => {
    expect(modeOf(await using(await make()).toFile())).toBe('600');
  });

  test.runIf(process.platform === 'linux')("a reader's cache has no name", async () => {
    const tmpDir = folder();
    const io = using(new ChunkedIO([BYTES, BYTES, BYTES, BYTES], { memoryLimit: 0, tmpDir }));
    await io.read();
    await io.readAt(0, 1);
    expect([openFiles().length, readdirSync(tmpDir)]).toEqual([1, []]);
  });

  test('the resume state is private', async () => {
    const destination = join(folder(), 'file');
    await brokenOff(destination);
    expect(modeOf(`${destination}.part.json`)).toBe('600');
  });

  describe.each([...WAYS, ...RESUMABLE_WAYS])('a download %s', (_, faults, options) => {
    // The umask would take a bit from the second.
    test.each(['400', '666'])(
      'keeps the mode %s of the file that it replaces, and is never open to more',
      async (mode) => {
        const destination = fileOf('old');
        chmodSync(destination, mode);
        const staged = new Set();
        const onProgress = () => {
          for (const name of readdirSync(dirname(destination)))
            if (name.endsWith('.part')) staged.add(modeOf(join(dirname(destination), name)).slice(1));
        };
        await download(await urlWith(faults), { ...options, destination, onProgress });
        expect([modeOf(destination), [...staged]]).toEqual([mode, [mode.slice(1)]]);
      },
    );

    test("does not run a server's bytes as the owner of the file that it replaces", async () => {
      const destination = fileOf('old');
      chmodSync(destination, '6755');
      await download(await urlWith(faults), { ...options, destination });
      expect(statSync(destination).mode & 0o7777).toBe(0o755);
    });

    test('gives a new file the usual mode', async () => {
      const file = await download(await urlWith(faults), { ...options, directory: folder() });
      expect(modeOf(file.path)).toBe(modeOf(fileOf('')));
    });

    test.each(['destination', 'directory'])('writes through no link at its %s', async (place) => {
      const [target, directory] = [fileOf('precious'), folder()];
      const destination = join(directory, 'file.bin');
      for (const suffix of ['', '.part', '.part.json']) symlinkSync(target, destination + suffix);
      const file = await download(await urlWith(faults), {
        ...options,
        [place]: { destination, directory }[place],
      });
      expect([readFileSync(target, 'latin1').slice(0, 20), lstatSync(file.path).isFile()]).toEqual([
        'precious',
        true,
      ]);
      expect(lstatSync(destination).isSymbolicLink()).toBe(place === 'directory');
    });
  });

  test('a later call keeps the mode that the replaced file has by then', async () => {
    const destination = fileOf('old');
    const goOn = await brokenOff(destination);
    chmodSync(destination, '600');
    expect(modeOf((await goOn()).path)).toBe('600');
  });

  test('a later call does not go on in a partial file that has become a link', async () => {
    const [destination, target] = [join(folder(), 'file'), join(folder(), 'elsewhere')];
    const goOn = await brokenOff(destination);
    renameSync(`${destination}.part`, target);
    symlinkSync(target, `${destination}.part`);
    expectBytes(readFileSync((await goOn()).path), BYTES);
    expect([statSync(target).size, lstatSync(destination).isFile()]).toEqual([BREAK.breakAfter, true]);
  });
});
