// A cache's tempfile that can't be made, written or read is an error, and is never left behind.
import { existsSync, readdirSync, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { ChunkedIO, ClosedError, SourceChangedError } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import {
  KiB,
  MiB,
  eventually,
  expectBytes,
  failure,
  folder,
  noise,
  openFiles,
  split,
  using,
} from '../support/data.js';
import { holdNext, letOthersRun, refuse, staysPending } from '../support/disk-faults.js';

const CHUNK = 64 * KiB;
const BYTES = noise(4 * CHUNK);

const reader = (options) => new ChunkedIO(split(BYTES, [CHUNK]), { memoryLimit: 0, ...options });

describe('a write that fails', () => {
  test.each([
    ['ENOSPC', 1],
    ['EDQUOT', 1],
    ['EIO', 0],
  ])('with %s keeps that code, and is called a lack of room %i times', async (code, times) => {
    const io = using(reader({ namedCache: true }));
    await io.read(CHUNK);
    refuse('writev', code);
    await failure(io.toFile());
    const error = await failure(io.toFile());
    expect([error.code, error.message.split('no room').length - 1]).toEqual([code, times]);
  });

  test('while the reader is idle loses no byte, and is no unhandled rejection', async () => {
    const io = using(reader());
    await io.read(CHUNK);
    let refused = false;
    refuse('writev', 'ENOSPC', () => (refused = true));
    await io.read();
    await eventually(() => expect(refused).toBe(true));
    await letOthersRun();
    expectBytes(await io.readAt(0, BYTES.length), BYTES);
  });

  test('fails the read whose chunk wraps round a bounded cache', async () => {
    refuse('writev', 'ENOSPC');
    const io = using(new ChunkedIO(split(noise(4 * MiB), [CHUNK]), { memoryLimit: 0, maxCacheSize: 1000 }));
    await expect(io.read(3 * CHUNK)).rejects.toMatchObject({ code: 'ENOSPC' });
  });
});

test('a cache file that another program cuts short is an error, and never stray memory', async () => {
  const io = using(reader({ namedCache: true }));
  truncateSync(await io.toFile(), 10);
  await expect(io.readAt(0, 100)).rejects.toThrow(SourceChangedError);
});

test('small reads far apart move to the tempfile once their pages pass memoryLimit', async () => {
  const tmpDir = folder();
  const source = { size: 64 * MiB, range: (from, to) => Buffer.alloc(to - from + 1) };
  const io = using(ChunkedIO.fromRanges(source, { namedCache: true, memoryLimit: MiB, tmpDir }));
  for (let step = 1; step <= 12; step++) await io.readAt(step * 5 * MiB - 1, 2);
  expect(readdirSync(tmpDir)).toHaveLength(1);
});

describe('close()', () => {
  test('succeeds where the tempfile could not be made', async () => {
    const io = reader({ tmpDir: join(folder(), 'missing') });
    await expect(io.read()).rejects.toMatchObject({ code: 'ENOENT' });
    await io.close();
  });

  test('removes a tempfile that could not be unlinked while it was open', async () => {
    const tmpDir = folder();
    const io = reader({ tmpDir });
    const allow = refuse('unlink', 'EPERM');
    expectBytes(await io.read(), BYTES);
    allow();
    await io.close();
    expect(readdirSync(tmpDir)).toEqual([]);
  });

  test.each([
    ['made', 'open'],
    ['renamed', 'rename'],
  ])('waits for a tempfile that is just being %s, and removes it', async (_, operation) => {
    const tmpDir = folder();
    const io = reader({ tmpDir, namedCache: true });
    const held = holdNext(operation, { done: true });
    const making = failure(io.toFile({ extension: 'bin' }));
    await held.reached;
    const closing = io.close();
    const waited = await staysPending(closing);
    held.release();
    await closing;
    expect([waited, await making, readdirSync(tmpDir)]).toEqual([true, expect.any(ClosedError), []]);
  });
});

test.runIf(process.platform === 'linux')(
  'the file of toFile() outlasts a reader that is collected',
  async () => {
    const path = await reader({ namedCache: true }).toFile();
    await eventually(() => (globalThis.gc(), expect(openFiles()).toEqual([])));
    await letOthersRun();
    expect(existsSync(path)).toBe(true);
    rmSync(path);
  },
);
