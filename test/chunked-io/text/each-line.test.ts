// eachLine(): the lines of lines(), by a callback that may wait, read and throw.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ChunkedIO, ClosedError, DecodeError, SourceChangedError } from 'chunked-io';
import { expect, test, vi } from 'vitest';
import { BACKINGS } from '../../support/backings.js';
import { MiB, collect, failing, failure, fileOf, stalling, text, using } from '../../support/data.js';

const boom = new Error('boom');
const numbered = (count, word = 'line') => Array.from({ length: count }, (_, index) => `${index} ${word}`);
const readerOf = (lines, options) => using(new ChunkedIO(`${lines.join('\n')}\n`, options));

const SHORT = '\ufeffid\r\nZoë\n\n\n東京;😀\rx;\r\n\r\nlast';
const LONG = [...numbered(9000), ...numbered(9000, '日本語の行\r')].join('\n');
const RULES = [{}, { chomp: false }, { separator: '\n' }, { separator: ';' }, { separator: '' }];

test.each(Object.keys(BACKINGS))(
  'over %s it gives what lines() gives, at the same positions',
  async (name) => {
    const make = await BACKINGS[name]();
    const cases = [
      ...RULES.flatMap((rule) => [[1], [2, 5], [1000]].map((sizes) => [SHORT, sizes, rule])),
      [LONG, [70_001, 999], {}],
    ];
    for (const [content, sizes, rule] of cases) {
      const bytes = Buffer.from(content);
      const [io, reference] = [using(await make(bytes, sizes)), using(new ChunkedIO(bytes))];
      const [seen, wanted] = [[], []];
      for await (const line of reference.lines(rule)) wanted.push(`${reference.pos} ${line}`);
      expect(await io.eachLine((line) => seen.push(`${io.pos} ${line}`), rule)).toBeUndefined();
      expect(seen.join('|')).toBe(wanted.join('|'));
      expect([io.pos, io.closed]).toEqual([bytes.length, false]);
    }
  },
);

test.each([
  ['a promise', (wait) => sleep(1).then(wait)],
  ['a thenable', (wait) => ({ then: (resolve) => setImmediate(() => resolve(wait())) })],
])('%s that the callback returns is waited for', async (_, later) => {
  const log = [];
  await readerOf(['a', 'b', 'c']).eachLine((line) => (log.push(line), later(() => log.push('done'))));
  expect(log).toEqual(['a', 'done', 'b', 'done', 'c', 'done']);
});

test.each([null, false, 0, 'text', { then: 1 }])('a result of %j changes nothing', async (result) => {
  const callback = vi.fn(() => result);
  await readerOf(['a', 'b']).eachLine(callback);
  expect(callback.mock.calls).toEqual([['a'], ['b']]);
});

test.each([
  ['throws', raise],
  ['rejects with', (error) => Promise.reject(error)],
])('what the callback %s comes through, and the position is just after that line', async (_, fail) => {
  const lines = numbered(5000, '行');
  for (const last of [0, 1, 3777, 4999]) {
    const io = readerOf(lines);
    expect(await failure(io.eachLine((line) => line === lines[last] && fail(boom)))).toBe(boom);
    expect(io.pos).toBe(Buffer.byteLength(lines.slice(0, last + 1).join('\n')) + 1);
    expect(await collect(io.lines())).toEqual(lines.slice(last + 1));
  }
});

function raise(error) {
  throw error;
}

test('the next line starts where a read in the callback ended, even one that it does not wait for', async () => {
  for (const size of [1, 1000]) {
    const content = '3\na\nb2\n\n\n0\n'.repeat(200);
    const io = using(new ChunkedIO(content.match(new RegExp(`[^]{1,${size}}`, 'g'))));
    const records = [];
    await io.eachLine((length) => void records.push(text(io.read(Number(length)))));
    expect(await Promise.all(records)).toEqual(Array(200).fill(['a\nb', '\n\n', '']).flat());
  }
});

test('the callback may seek, change the encoding, and call eachLine() itself', async () => {
  const io = using(new ChunkedIO(Buffer.from('a\nb\nskip\n..c\nlatin1\ncaf\xe9\nnested\nd\ne\n', 'latin1')));
  const seen = [];
  await io.eachLine((line) => {
    seen.push(line);
    if (line === 'skip') return io.seek(2, 'cur');
    if (line === 'latin1') io.encoding = 'windows-1252';
    if (line === 'nested') return io.eachLine((inner) => seen.push(`inner ${inner}`));
  });
  expect(seen).toEqual(['a', 'b', 'skip', 'c', 'latin1', 'café', 'nested', 'inner d', 'inner e']);
});

test('a change of encoding applies to lines that were valid in the old one too', async () => {
  const io = readerOf(Array(500).fill('é'));
  const seen = [];
  await io.eachLine((line) => seen.push(line) === 300 && (io.encoding = 'windows-1252'));
  expect(seen).toEqual([...Array(300).fill('é'), ...Array(200).fill('Ã©')]);
});

test('the callback is never called before eachLine() has returned', async () => {
  const io = readerOf(numbered(10));
  await Promise.all([io.gets(), io.gets()]);
  const callback = vi.fn();
  const reading = io.eachLine(callback);
  expect(callback).not.toHaveBeenCalled();
  await reading;
  expect(callback).toHaveBeenCalledTimes(8);
});

test('closing or aborting ends it before the next line', async () => {
  const controller = new AbortController();
  for (const [stop, isReason] of [
    [(io) => void io.close(), (error) => error instanceof ClosedError],
    [() => controller.abort(boom), (error) => error === boom],
  ]) {
    const io = readerOf(numbered(1000), { signal: controller.signal });
    let calls = 0;
    const error = await failure(io.eachLine(() => ++calls === 500 && stop(io)));
    expect([isReason(error), calls]).toEqual([true, 500]);
  }
});

test('an abort ends it while the callback’s promise is pending, and a later rejection of that is no crash', async () => {
  const controller = new AbortController();
  const io = readerOf(['a', 'b'], { signal: controller.signal });
  let failLater;
  const reading = io.eachLine(() => {
    setImmediate(() => controller.abort(boom));
    return new Promise((_, reject) => (failLater = reject));
  });
  expect(await failure(reading)).toBe(boom);
  failLater(new Error('late'));
  await new Promise(setImmediate);
});

test('a callback that closes the reader still has its own error come through', async () => {
  const io = readerOf(['a', 'b']);
  expect(await failure(io.eachLine(() => io.close().then(() => raise(boom))))).toBe(boom);
});

test('closing ends its wait for a stalled source', async () => {
  const io = new ChunkedIO(stalling('a\nb'));
  const reading = io.eachLine(() => void setImmediate(() => io.close()));
  expect(await failure(reading)).toBeInstanceOf(ClosedError);
});

test('a failure follows the whole lines before it, and consumes no more', async () => {
  for (const [source, isCause] of [
    [failing(boom, 'a\nb\nc'), (error) => error === boom],
    [[Buffer.from('a\nb\n\xff\nd\n', 'latin1')], (error) => error instanceof DecodeError],
  ]) {
    const io = using(new ChunkedIO(source));
    const seen = [];
    const error = await failure(io.eachLine((line) => seen.push(line)));
    expect([isCause(error), seen, io.pos]).toEqual([true, ['a', 'b'], 4]);
  }
});

test('a file that changes is noticed, and no line of the new version is given', async () => {
  const path = fileOf(Buffer.alloc(8 * MiB, 'old\n'));
  const io = using(await ChunkedIO.fromFile(path));
  const seen = new Set();
  let calls = 0;
  const reading = io.eachLine((line) => {
    seen.add(line);
    if (++calls === 500_000) appendFileSync(path, 'new\n');
  });
  expect(await failure(reading)).toBeInstanceOf(SourceChangedError);
  expect([...seen]).toEqual(['old']);
});

test('bytes read in the callback stay as they were while the rest of a file is read', async () => {
  const lines = numbered(400_000, 'of a file that takes many blocks');
  const bytes = Buffer.from(lines.join('\n'));
  const io = using(await ChunkedIO.fromFile(fileOf(bytes)));
  const kept = [];
  let calls = 0;
  await io.eachLine(() => {
    if (++calls % 40_000 !== 0) return undefined;
    const from = io.pos;
    return collect(take(io, 2)).then((chunks) => kept.push([from, chunks]));
  });
  expect(kept.length).toBeGreaterThan(3);
  for (const [from, chunks] of kept) {
    const got = Buffer.concat(chunks);
    expect(got.equals(bytes.subarray(from, from + got.length))).toBe(true);
  }
});

async function* take(io, count) {
  for await (const chunk of io) {
    yield chunk;
    if (--count === 0) return;
  }
}

test.each([
  ['nothing', () => undefined],
  ['a resolved promise', () => Promise.resolve()],
])('timers run while a slow callback that returns %s works through one small chunk', async (_, result) => {
  const io = readerOf(Array(2000).fill('a'));
  let [calls, turnedAt] = [0, Infinity];
  await io.eachLine(() => {
    if (++calls === 10) setImmediate(() => (turnedAt = calls));
    if (turnedAt === Infinity) for (const until = performance.now() + 0.1; performance.now() < until;);
    return result();
  });
  expect(turnedAt).toBeLessThan(200);
});

test.each([
  [[], /callback must be a function, got undefined/],
  [[{ chomp: true }], /callback must be a function/],
  [[() => {}, { separator: 1 }], /separator/],
  [[() => {}, null], /options/],
])('bad arguments %j reject by name, and consume nothing', async (args, message) => {
  const io = readerOf(['a']);
  const error = await failure(io.eachLine(...args));
  expect([error.name, io.pos]).toEqual(['TypeError', 0]);
  expect(error.message).toMatch(message);
});
