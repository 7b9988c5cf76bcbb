import { PassThrough } from 'node:stream';
import { ChunkedIO, ClosedError, NotRewindableError } from 'chunked-io';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { collect, failing, forever, refilling, split, stalling, text, using } from '../../support/data.js';

const boom = new Error('boom');
const reader = (content, size, options) =>
  new ChunkedIO(refilling(split(Buffer.from(content), [size])), options);

describe('chunks', () => {
  afterEach(() => vi.useRealTimers());

  test('have exactly the size, but for the last, and are the caller’s to keep', async () => {
    expect(
      (await collect(reader('abcdefg', 2, { rewindable: false }).chunks({ size: 3 }))).map(String),
    ).toEqual(['abc', 'def', 'g']);
    expect((await collect(reader('abcd', 2, { rewindable: false }).chunks())).map(String)).toEqual([
      'ab',
      'cd',
    ]);
    expect(await collect(reader('', 2).chunks({ size: 3, maxWait: 1 }))).toEqual([]);
  });

  test('go out when their first byte has waited maxWait, and never empty', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    const source = new PassThrough();
    const sent = [];
    const forwarding = (async () => {
      for await (const chunk of new ChunkedIO(source).chunks({ size: 4, maxWait: 100 }))
        sent.push(`${chunk}`);
    })();
    const after = async (data, time) => {
      source.write(data);
      await new Promise(setImmediate);
      await vi.advanceTimersByTimeAsync(time);
      return sent.join();
    };
    expect(await after('', 500)).toBe('');
    expect(await after('a', 60)).toBe('');
    expect(await after('b', 41)).toBe('ab');
    expect(await after('cdefg', 99)).toBe('ab,cdef');
    expect(await after('', 2)).toBe('ab,cdef,g');
    source.end('h');
    await forwarding;
    expect([sent.at(-1), vi.getTimerCount()]).toEqual(['h', 0]);
  });

  test('that are waiting go out before a failure', async () => {
    const chunks = new ChunkedIO(failing(boom, 'ab')).chunks({ size: 9, maxWait: 50_000 });
    expect(`${(await chunks.next()).value}`).toBe('ab');
    await expect(chunks.next()).rejects.toBe(boom);
  });

  test('lose no byte that arrives after the loop was left', async () => {
    const source = new PassThrough();
    const io = new ChunkedIO(source, { rewindable: false });
    source.write('a');
    await io.chunks({ size: 9, maxWait: 1 }).next();
    const abandoned = io.lines();
    void abandoned.next();
    await abandoned.return();
    await io.seek(1, 'cur');
    source.end('bc\nd');
    expect(await text(io.read())).toBe('c\nd');
  });
});

describe.each([1, 3, 99])('slices over chunks of %i', (size) => {
  const content = 'a\r\nbb\nccc\rd\ne';

  test('skip what was not read, and close when the loop moves on', async () => {
    const [firsts, slices] = [[], []];
    for await (const slice of reader(content, size, { rewindable: false }).slices({ lines: 2 })) {
      firsts.push(await text(slice.read(1)));
      await expect(slice.rewind()).rejects.toThrow(NotRewindableError);
      slices.push(slice);
    }
    expect(firsts).toEqual(['a', 'c', 'e']);
    for (const slice of slices) await expect(slice.read()).rejects.toThrow(ClosedError);
  });

  test('leave the reader just after what was read, on break', async () => {
    const io = reader(content, size, { rewindable: false });
    for await (const slice of io.slices({ lines: 3 })) {
      await slice.gets();
      await slice.peek(4);
      break;
    }
    expect([io.pos, await text(io.read())]).toEqual([3, content.slice(3)]);
  });

  test.each([(io) => io.read(1), (io) => io.close()])('are closed by %s on their reader', async (act) => {
    const io = reader(content, size);
    const { value: slice } = await io.slices({ bytes: 4 }).next();
    await slice.read(1);
    await act(io);
    await expect(slice.read(1)).rejects.toThrow(ClosedError);
  });

  test('can be mixed with reads of the reader, and made into streams', async () => {
    const io = reader('1aaa2bbb3c', size, { size: 10 });
    const seen = [await text(io.read(1))];
    for await (const slice of io.slices({ bytes: 3 })) {
      seen.push(
        slice.size,
        Buffer.concat(await collect(slice.toReadable())).toString(),
        await text(io.read(1)),
      );
    }
    expect(seen).toEqual(['1', 3, 'aaa', '2', 3, 'bbb', '3', 1, 'c', null]);
  });
});

test('a slice hands on bytes before it has all come, and never decodes them', async () => {
  const io = using(new ChunkedIO(stalling(Buffer.from([0xff, 0x80, 0x0a, 0xc0])), { maxLineLength: 1 }));
  const { value: slice } = await io.slices({ lines: 1e9 }).next();
  expect([...(await slice.read(4))]).toEqual([0xff, 0x80, 0x0a, 0xc0]);
});

test('a slice that is closed while it waits does not hold up its reader', async () => {
  const io = using(new ChunkedIO(stalling('ab')));
  const { value: slice } = await io.slices({ bytes: 9 }).next();
  const waiting = expect(slice.read()).rejects.toThrow(ClosedError);
  await new Promise(setImmediate);
  await slice.close();
  await waiting;
  expect(await text(io.read(2))).toBe('ab');
});

test('a failure inside a slice reaches both the slice and the loop', async () => {
  const slices = new ChunkedIO(failing(boom, 'a\nb')).slices({ lines: 5 });
  await expect((await slices.next()).value.read()).rejects.toBe(boom);
  await expect(slices.next()).rejects.toBe(boom);
});

test('unread byte slices of a range source are not fetched', async () => {
  const asked = [];
  async function* range(from) {
    asked.push(from);
    yield 'x';
    await forever();
  }
  const slices = await collect(using(ChunkedIO.fromRanges({ size: 3e9, range })).slices({ bytes: 1e9 }));
  expect([slices.length, asked]).toEqual([3, [0, 1e9, 2e9]]);
});
