import { spawn } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { createReadStream, readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkedIO, ClosedError } from 'chunked-io';
import { expect, test, vi } from 'vitest';
import { eventually, failing, failure, fileOf, openFiles, stalling, text } from '../../support/data.js';

const boom = new Error('boom');

test.each([
  ['the source ends', () => ['a'], (io) => io.read()],
  ['the source fails', () => failing(boom), (io) => failure(io.read())],
  ['it is closed unread', () => ['a'], (io) => io.close()],
  ['it is disposed', () => ['a'], (io) => io[Symbol.asyncDispose]()],
])('onClose runs once, and is awaited, when %s', async (_, source, act) => {
  let runs = 0;
  const io = new ChunkedIO(source(), { onClose: () => sleep(5).then(() => runs++) });
  await act(io);
  expect(runs).toBe(1);
  await Promise.all([io.close(), io.close()]);
  expect(runs).toBe(1);
});

test('a failure of onClose is reported once, and onClose may close the reader itself', async () => {
  const io = new ChunkedIO('a', { onClose: () => Promise.reject(boom) });
  await expect(io.close()).rejects.toBe(boom);
  await io.close();
  const selfClosing = new ChunkedIO('a', { onClose: () => selfClosing.close() });
  await selfClosing.close();
  expect(selfClosing.closed).toBe(true);
});

test('streams are released even if they were never read', async () => {
  const file = createReadStream(fileOf('abc'));
  await once(file, 'open');
  await new ChunkedIO(file).close();
  const cancel = vi.fn();
  await new ChunkedIO(new ReadableStream({ cancel })).close();
  expect([file.destroyed, openFiles(), cancel.mock.calls.length]).toEqual([true, [], 1]);
});

test('a started generator’s finally has run when close resolves', async () => {
  let finished = false;
  const io = new ChunkedIO(
    (async function* () {
      try {
        yield 'a';
      } finally {
        await sleep(5);
        finished = true;
      }
    })(),
  );
  await io.read(1);
  await io.close();
  expect(finished).toBe(true);
});

test('a generator in mid-step is finished once that step settles', async () => {
  let release;
  const finished = vi.fn();
  const io = new ChunkedIO(
    (async function* () {
      try {
        yield await new Promise((resolve) => (release = resolve));
      } finally {
        finished();
      }
    })(),
  );
  const pending = failure(io.read());
  await io.close();
  expect(await pending).toBeInstanceOf(ClosedError);
  release('late');
  await eventually(() => expect(finished).toHaveBeenCalledOnce());
});

test.each([
  ['generator', () => stalling('a')],
  ['Readable', () => Readable.from(stalling('a'))],
  [
    'web stream',
    () => new ReadableStream({ pull: () => new Promise(() => {}), cancel: () => new Promise(() => {}) }),
  ],
])('close rejects pending and later reads, and does not hang on a stalled %s', async (_, source) => {
  const io = new ChunkedIO(source());
  const pending = [io.read(5), io.gets(), io.readAt(3, 1), io.lines().next()].map(failure);
  await sleep(5);
  await io.close();
  const later = [io.read(0), io.eof(), io.seek(0), io.readAt(0, 0), io.toFile(), io.chunks().next()].map(
    failure,
  );
  for (const error of await Promise.all([...pending, ...later])) expect(error).toBeInstanceOf(ClosedError);
});

test('close does not hang on a finally that stalls, and reports one that throws', async () => {
  async function closeWith(cleanup) {
    const io = new ChunkedIO(
      (async function* () {
        try {
          yield 'a';
        } finally {
          await cleanup();
        }
      })(),
    );
    await io.read(1);
    return io.close();
  }
  await expect(closeWith(() => new Promise(() => {}))).resolves.toBeUndefined();
  await expect(closeWith(() => Promise.reject(boom))).rejects.toBe(boom);
});

test('lines that were already decoded are not handed out after close', async () => {
  const io = new ChunkedIO('a\nb\nc\nd\n');
  const lines = io.lines();
  await Promise.all([lines.next(), lines.next()]);
  await io.close();
  await expect(lines.next()).rejects.toThrow(ClosedError);
  await expect(io.gets()).rejects.toThrow(ClosedError);
  expect(io.pos).toBe(4);
});

test('one signal ends any number of readers with its reason, through one listener', async () => {
  const controller = new AbortController();
  const onClose = vi.fn();
  const readers = Array.from(
    { length: 50 },
    () => new ChunkedIO(stalling(), { signal: controller.signal, onClose }),
  );
  const pending = readers.map((io) => failure(io.read()));
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort(boom);
  expect(new Set(await Promise.all(pending))).toEqual(new Set([boom]));
  await expect(readers[0].read()).rejects.toBe(boom);
  await expect(new ChunkedIO('a', { signal: controller.signal }).read()).rejects.toBe(boom);
  await eventually(() => expect(onClose).toHaveBeenCalledTimes(50));
});

test('a closed reader leaves no listener on its signal', async () => {
  const { signal } = new AbortController();
  await new ChunkedIO('a', { signal }).close();
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('a reader with a signal can be collected once it is closed, or once the signal is gone too', async () => {
  const lasting = new AbortController();
  const weak = await (async () => {
    const sources = [['a'], ['b']];
    await new ChunkedIO(sources[0], { signal: lasting.signal, onClose: () => sources[0] }).close();
    new ChunkedIO(sources[1], { signal: new AbortController().signal });
    return sources.map((source) => new WeakRef(source));
  })();
  await eventually(() => {
    globalThis.gc();
    expect([weak.filter((ref) => ref.deref()).length, lasting.signal.aborted]).toEqual([0, false]);
  });
});

test('a stream that fails before the first read does not crash the process', async () => {
  const io = new ChunkedIO(new Readable({ read() {} }).destroy(boom));
  await sleep(5);
  await expect(io.read()).rejects.toBe(boom);
});

test('the output of a child that has already exited is not lost', async () => {
  const child = spawn(process.execPath, ['-e', 'console.log("hello")']);
  const io = new ChunkedIO(child.stdout);
  await once(child, 'exit');
  await sleep(20);
  expect(await text(io.read())).toBe('hello\n');
});

test('a reader that is dropped unclosed gives up its tempfile when collected', async () => {
  await (async () => void (await new ChunkedIO('abc', { memoryLimit: 0, namedCache: true }).read(1)))();
  expect(readdirSync(tmpdir())).toHaveLength(1);
  await eventually(() => {
    globalThis.gc();
    expect([readdirSync(tmpdir()), openFiles()]).toEqual([[], []]);
  });
});
