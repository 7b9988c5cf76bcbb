// appendOnly, on local files that a real writer appends to and rotates.
import {
  appendFileSync,
  copyFileSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import {
  ChunkedIO,
  OutOfRangeError,
  SourceChangedError,
  TooLargeError,
  createClient,
  part,
} from 'chunked-io';
import { describe, expect, test } from 'vitest';
import {
  MiB,
  eventually,
  expectBytes,
  failure,
  fileOf,
  noise,
  openFiles,
  using,
} from '../../support/data.js';
import { startProgram } from '../../support/processes.js';

const bytes = noise(3 * MiB);
const appendOnly = true;

describe.each([
  ['fromFile()', (path, options) => ChunkedIO.fromFile(path, options)],
  ['part()', (path, options) => part(path, 0, undefined, options)],
])('%s', (_, make) => {
  async function begun(options = { appendOnly }) {
    const path = fileOf(bytes);
    const io = using(await make(path, options));
    await io.read(9);
    return { path, io };
  }

  test('covers the first length of a file that another process keeps appending to', async () => {
    const path = fileOf(bytes);
    const writer = startProgram(
      `import { appendFileSync } from 'node:fs';
       setInterval(() => appendFileSync(${JSON.stringify(path)}, process.hrtime.bigint() + '\\n'), 1);`,
    );
    await eventually(() => expect(statSync(path).size).toBeGreaterThan(bytes.length));
    const io = using(await make(path, { appendOnly }));
    const chunks = [];
    for await (const chunk of io.chunks({ size: MiB })) {
      const { size } = statSync(path);
      await eventually(() => expect(statSync(path).size).toBeGreaterThan(size));
      chunks.push(chunk);
    }
    const copy = readFileSync(await io.toFile());
    await writer.kill();
    for (const read of [Buffer.concat(chunks), copy])
      expectBytes(read, readFileSync(path).subarray(0, io.size));
    expect(io.size).toBeGreaterThan(bytes.length);
  });

  test.each([
    [
      'renamed and replaced',
      (path) => (renameSync(path, `${path}.1`), writeFileSync(path, noise(4 * MiB, 1))),
    ],
    ['deleted', (path) => rmSync(path)],
  ])('reads on in a file that is %s, and lets go of it at close', async (_, rotate) => {
    const { path, io } = await begun();
    rotate(path);
    expectBytes(await io.read(), bytes.subarray(9));
    await io.close();
    expect(openFiles()).toEqual([]);
  });

  test.each([
    [9, /shrank/],
    [4 * MiB, /overwritten/],
  ])('refuses a file that is copied and truncated, and then gets %i bytes', async (length, message) => {
    const { path, io } = await begun();
    copyFileSync(path, `${path}.1`);
    truncateSync(path);
    appendFileSync(path, noise(length, 1));
    for (const error of [await failure(io.read()), await failure(io.readAt(2 * MiB, 9))])
      expect([error instanceof SourceChangedError, error.message]).toEqual([
        true,
        expect.stringMatching(message),
      ]);
  });

  test('without the option, the error names it only if the file has grown', async () => {
    const [grown, shrunk] = [await begun({}), await begun({})];
    appendFileSync(grown.path, 'more');
    truncateSync(shrunk.path, MiB);
    await expect(grown.io.read()).rejects.toThrow(/has grown.*appendOnly/);
    await expect(shrunk.io.read()).rejects.toThrow(/being read$/);
  });

  test('leaves a FileHandle open, and no descriptor after a refusal, an abort or a drop', async () => {
    const path = fileOf(bytes);
    const handle = await open(path);
    await (await make(handle, { appendOnly })).close();
    expect((await handle.stat()).size).toBe(bytes.length);
    await handle.close();
    await expect(make(path, { appendOnly, maxSize: 9 })).rejects.toThrow(TooLargeError);
    await expect(part(path, 9 * MiB, undefined, { appendOnly })).rejects.toThrow(OutOfRangeError);
    expect(openFiles()).toEqual([]);
    const controller = new AbortController();
    const aborted = failure(make(path, { appendOnly, signal: controller.signal }));
    controller.abort();
    await aborted;
    await (async () => void (await make(path, { appendOnly })))();
    await eventually(() => (globalThis.gc(), expect(openFiles()).toEqual([])));
  });
});

test('appendOnly must be a boolean, and can’t be a client’s default', async () => {
  await expect(ChunkedIO.fromFile(fileOf('a'), { appendOnly: 1 })).rejects.toThrow(
    /appendOnly must be a boolean/,
  );
  expect(() => createClient({ appendOnly })).toThrow(/appendOnly belongs to one file/);
});
