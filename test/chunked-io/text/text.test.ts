import { ChunkedIO, DecodeError, TooLargeError } from 'chunked-io';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  KiB,
  MiB,
  collect,
  failing,
  failure,
  refilling,
  split,
  stalling,
  text,
  using,
} from '../../support/data.js';

const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');
const bytewise = (bytes, options) => new ChunkedIO(split(Buffer.from(bytes), [1]), options);

const byTable = (table) => ({
  letters: [...'ab ', ...Object.keys(table)],
  encode: (text) =>
    Buffer.concat([...text].map((char) => (table[char] ? hex(table[char]) : Buffer.from(char)))),
});
// U+0A0D and U+0D0A hold the bytes of line ends in UTF-16, and U+2028 and U+0085 end no line.
const unicode = [...'ab é日😀\u0a0d\u0d0a\u0a00\u2028\u0085\ufffd'];
const ENCODINGS = {
  'utf-8': { letters: unicode, encode: (text) => Buffer.from(text) },
  'utf-16le': { letters: unicode, encode: (text) => Buffer.from(text, 'utf16le') },
  'utf-16be': { letters: unicode, encode: (text) => Buffer.from(text, 'utf16le').swap16() },
  'windows-1252': byTable({ '€': '80', '…': '85', '“': '93', é: 'e9' }),
  'koi8-r': byTable({ ж: 'd6' }),
  shift_jis: byTable({ 表: '955c', ｱ: 'b1', '\x1a': '1a' }),
  'euc-kr': byTable({ 한: 'c7d1' }),
  gb18030: byTable({ 中: 'd6d0', '😀': '9439fc36' }),
  big5: byTable({ 功: 'a55c' }),
};

const samples = fc.constantFrom(...Object.keys(ENCODINGS)).chain((name) =>
  fc.record({
    name: fc.constant(name),
    whole: fc.string({
      unit: fc.constantFrom(...ENCODINGS[name].letters, '\n', '\r', '\r\n'),
      maxLength: 400,
      size: 'max',
    }),
    marked: name.startsWith('utf') ? fc.boolean() : fc.constant(false),
    sizes: fc.array(fc.oneof(fc.nat(4), fc.nat(900)), { minLength: 1, maxLength: 4 }),
    count: fc.integer({ min: 1, max: 9 }),
  }),
);

test('for any text, encoding, line end and chunking, lines and slices match the whole', async () => {
  const property = fc.asyncProperty(samples, async ({ name, whole, marked, sizes, count }) => {
    const { encode } = ENCODINGS[name];
    const bytes = encode((marked ? '\ufeff' : '') + whole);
    const make = () =>
      new ChunkedIO(refilling(split(bytes, sizes)), {
        encoding: marked ? undefined : name,
        rewindable: false,
      });
    const raw = whole.match(/[^\r\n]*(\r\n|\r|\n)|[^\r\n]+/g) ?? [];
    const lines = raw.map((line) => line.replace(/[\r\n]+$/, ''));
    const groups = Array.from({ length: Math.ceil(lines.length / count) }, (_, i) =>
      lines.slice(i * count, (i + 1) * count),
    );
    expect(await collect(make().lines())).toEqual(lines);
    expect(await collect(make().lineBatches(count))).toEqual(groups);
    expect(await collect(make().lines({ separator: '\n', chomp: false }))).toEqual(
      whole.match(/[^\n]*\n|[^\n]+/g) ?? [],
    );

    const io = make();
    let pos = marked ? encode('\ufeff').length : 0;
    for await (const line of io.lines({ chomp: false })) expect(io.pos).toBe((pos += encode(line).length));

    const sliced = [];
    for await (const slice of make().slices({ lines: count })) sliced.push(await collect(slice.lines()));
    expect(sliced.filter((group) => group.length)).toEqual(groups);
    for (const options of [{ lines: count }, { bytes: count }]) {
      const pieces = [];
      for await (const slice of make().slices(options)) pieces.push(await slice.read());
      expect(Buffer.concat(pieces).equals(bytes) && pieces.every((piece) => piece.length > 0)).toBe(true);
    }
  });
  await fc.assert(property, { numRuns: 400 });
});

describe('files as people save them', () => {
  const FILES = {
    csv: ['id,name,price', '1,Zoë,“€5”', '', '2,"a, b",3'],
    log: ['2026-01-02 03:04:05 INFO started', '2026-01-02 03:04:06 WARN café closed…'],
  };
  const saves = Object.keys(FILES).flatMap((file) =>
    ['\n', '\r\n', '\r'].flatMap((end) => ['', end].map((last) => [file, end, last])),
  );

  test.each(saves)('a %s with %j between lines and %j last', async (file, end, last) => {
    const whole = FILES[file].join(end) + last;
    for (const name of ['utf-8', 'utf-16le', 'utf-16be']) {
      expect(await collect(bytewise(ENCODINGS[name].encode(`\ufeff${whole}`)).lines())).toEqual(FILES[file]);
    }
    const western = byTable({ '€': '80', '…': '85', '“': '93', '”': '94', é: 'e9', ë: 'eb' });
    for (const [name, { encode }] of [
      ['utf-16le', ENCODINGS['utf-16le']],
      ['utf-16be', ENCODINGS['utf-16be']],
      ['windows-1252', western],
    ]) {
      const error = await failure(collect(bytewise(encode(whole)).lines()));
      expect(error).toBeInstanceOf(DecodeError);
      expect(error.message).toMatch(new RegExp(`encoding option.*'${name}'`));
      expect(await collect(bytewise(encode(whole), { encoding: name }).lines())).toEqual(FILES[file]);
    }
  });

  test.each(['fffe0000 61000000 0a000000', '0000feff 00000061'])(
    'UTF-32 (%s) is refused by name',
    async (digits) => {
      await expect(bytewise(hex(digits)).gets()).rejects.toThrow(/UTF-32/);
    },
  );
});

describe('marks and encodings', () => {
  test('a split mark is left out of text each time, and byte reads keep it', async () => {
    const io = new ChunkedIO([hex('ef'), hex('bb bf 69 64 0a')]);
    expect(await io.gets()).toBe('id\n');
    await io.rewind();
    expect(await io.gets()).toBe('id\n');
    expect(await io.readAt(0, 3)).toEqual(hex('efbbbf'));
  });

  test('a mark later in the text is text, in a slice too', async () => {
    const second = async (io) => (await io.gets(), io.gets());
    expect(await second(bytewise('a\n\ufeffb'))).toBe('\ufeffb');
    const slices = bytewise('a\n\ufeffb').slices({ lines: 1 });
    await slices.next();
    expect(await (await slices.next()).value.gets()).toBe('\ufeffb');
  });

  test.each([true, false])(
    'the mark counts when a seek has skipped it, with rewindable %s',
    async (rewindable) => {
      const bytes = ENCODINGS['utf-16be'].encode('\ufeffab\ncd');
      const ranged = ChunkedIO.fromRanges(
        { size: bytes.length, range: (from, to) => bytes.subarray(from, to + 1) },
        { rewindable },
      );
      for (const io of [bytewise(bytes, { rewindable }), ranged]) {
        await io.seek(8);
        await io.peek(1);
        expect([await io.gets(), io.encoding]).toEqual(['cd', 'utf-16be']);
      }
    },
  );

  test('the caller’s encoding wins over a mark, unless that would garble UTF-16', async () => {
    expect(await bytewise('\ufeffé', { encoding: 'latin1' }).gets()).toBe('Ã©');
    const big = ENCODINGS['utf-16be'].encode('\ufeffab\n');
    for (const encoding of ['utf-8', 'windows-1252', 'utf16le']) {
      await expect(bytewise(big, { encoding }).gets()).rejects.toThrow(/utf-16be byte-order mark/);
    }
    expect(await bytewise(big, { encoding: 'utf-16' }).gets()).toBe('ab\n');
  });

  test.each(['iso-2022-jp', 'hex', 'utf-32', 'replacement'])('%s is a RangeError', (encoding) => {
    expect(() => new ChunkedIO('', { encoding })).toThrow(RangeError);
    expect(() => (new ChunkedIO('').encoding = encoding)).toThrow(encoding);
  });

  test.each([
    ['utf-8', '61 0a 62 e9 63', 3],
    ['utf-8', '61 0a e6 97', 2],
    ['utf-8', '61 0a' + 'c3a9'.repeat(5000) + 'ff', 10_002],
    ['utf-16le', '6100 0a00 6200 3dd8 6300', 6],
    ['utf-16be', '0061 000a 00', 4],
    ['shift_jis', '61 0a 955c 95 0a', 4],
    ['euc-kr', '61 0a 8c63', 2],
    ['big5', '61 0a 8840', 2],
  ])('invalid %s gives its offset and consumes nothing, or is replaced', async (encoding, digits, offset) => {
    const io = new ChunkedIO(hex(digits), { encoding });
    await io.gets();
    const { pos } = io;
    await expect(io.gets()).rejects.toMatchObject({ name: 'DecodeError', offset, encoding });
    expect(io.pos).toBe(pos);
    expect(
      (await collect(new ChunkedIO(hex(digits), { encoding, onInvalid: 'replace' }).lines()))[1],
    ).toContain('\ufffd');
  });

  test('after a DecodeError, the same iterator reads on in another encoding', async () => {
    const io = new ChunkedIO(Buffer.from('a\nb\nc\ncaf\xe9\ne', 'latin1'), { rewindable: false });
    const batches = io.lineBatches(2);
    expect((await batches.next()).value).toEqual(['a', 'b']);
    await expect(batches.next()).rejects.toThrow(DecodeError);
    expect(io.pos).toBe(4);
    io.encoding = 'windows-1252';
    expect(await collect(batches)).toEqual([['c', 'café'], ['e']]);
  });

  test('changing the encoding affects the very next line', async () => {
    const io = new ChunkedIO('é\n'.repeat(9));
    for (let i = 0; i < 3; i++) await io.gets();
    io.encoding = 'latin1';
    expect(await io.gets()).toBe('Ã©\n');
  });

  test('separators and limits match whole characters, or are refused', async () => {
    const wide = (text) => bytewise(Buffer.from(text, 'utf16le'), { encoding: 'utf16le' });
    expect(await wide('\u7c41\u4100|b').gets('|')).toBe('\u7c41\u4100|');
    expect(await wide('😀b').gets(1)).toBe('😀');
    expect(await collect(wide('\n\na\n\n\nb').lines({ separator: '' }))).toEqual(['a', 'b']);
    expect(await wide('a\nb').readUntil('\n')).toEqual(hex('6100 0a00'));
    expect(await bytewise('aéb').gets({ separator: 'é', limit: 2, chomp: true })).toBe('a');
    expect(await bytewise(hex('618062'), { encoding: 'cp1252' }).gets('€')).toBe('a€');
    await expect(bytewise('a', { encoding: 'cp1252' }).gets('日')).rejects.toThrow(RangeError);
    const japanese = bytewise(hex('955c0d0a'), { encoding: 'shift_jis' });
    await expect(japanese.gets('\\')).rejects.toThrow(TypeError);
    await expect(japanese.gets(1)).rejects.toThrow(TypeError);
    expect(await japanese.gets('\r\n')).toBe('表\r\n');
  });
});

describe('lines', () => {
  test('a \\r waits for the next byte, however slowly it comes', async () => {
    async function* slow() {
      yield 'a\r';
      await new Promise((resolve) => setTimeout(resolve, 150));
      yield '\nb';
    }
    expect(await collect(new ChunkedIO(slow()).lines())).toEqual(['a', 'b']);
  });

  test('zeros at the start are text, and are not waited on as a mark', async () => {
    expect(await using(new ChunkedIO(stalling('\0'))).gets('\0')).toBe('\0');
    expect(await bytewise(ENCODINGS['utf-16le'].encode('\ufeff\0ab')).gets()).toBe('\0ab');
  });

  test.each(['a\n', '\n'])('the line %j of a live source is returned now', async (line) => {
    const io = using(new ChunkedIO(stalling(line)));
    expect([await io.gets(), io.pos]).toEqual([line, line.length]);
  });

  test('other reads may be mixed into a loop', async () => {
    const io = new ChunkedIO('2\nab3\nc\nd1\ne'.repeat(50));
    const records = [];
    for await (const length of io.lines()) records.push(await text(io.read(Number(length))));
    expect(records).toEqual(Array(50).fill(['ab', 'c\nd', 'e']).flat());
  });

  test('lines of a buffer that was refilled in between are not stale', async () => {
    const buffer = Buffer.alloc(8);
    const fills = (function* () {
      for (const letter of 'ab') yield buffer.fill(`${letter}\n`);
    })();
    const io = new ChunkedIO(fills, { rewindable: false });
    await Promise.all([io.gets(), io.gets(), io.read(4), io.read(4)]);
    expect(await io.gets()).toBe('b\n');
  });

  test.each([0, 1, 2, 3])(
    'a few wide or invalid letters are found among ASCII, from a buffer at offset %i',
    async (skew) => {
      const lines = Array.from(
        { length: 9000 },
        (_, i) => 'x'.repeat(i % 37) + (i % 41 ? '' : ['é', '日本', '\ufffd'][i % 1000 ? i % 2 : 2]),
      );
      const bytes = Buffer.from(`${' '.repeat(skew)}${lines.join('\r\n')}\n`).subarray(skew);
      expect(await collect(new ChunkedIO(bytes, { rewindable: false }).lines())).toEqual(lines);
      const offset = bytes.indexOf('x', 100_000);
      bytes[offset] = 0xe9;
      await expect(collect(new ChunkedIO(bytes).lines())).rejects.toMatchObject({ offset });
    },
  );

  test('a line of 8 MiB may come in chunks of 1 KiB', async () => {
    const chunks = [...Array(8 * KiB).fill(Buffer.alloc(KiB, 'x')), '\n'];
    for (const options of [{}, { separator: 'x\n', chomp: false }]) {
      const [line] = await collect(new ChunkedIO(chunks, { rewindable: false }).lines(options));
      expect(line.trimEnd()).toHaveLength(8 * MiB);
    }
  });

  test.each([[[1]], [[99]]])('maxLineLength refuses without reading on, in chunks of %j', async (sizes) => {
    const make = () =>
      using(new ChunkedIO(stalling(...split(Buffer.from('a\nabcd\nabcde'), sizes)), { maxLineLength: 4 }));
    for (const next of [(io) => io.gets(), (io) => io.lines().next(), (io) => io.readUntil('\n')]) {
      const io = make();
      await next(io);
      await next(io);
      await expect(next(io)).rejects.toThrow(TooLargeError);
      expect(await io.gets(3)).toBe('abc');
    }
  });

  test('a failure does not pass an unfinished line off as the last', async () => {
    const boom = new Error('boom');
    const io = new ChunkedIO(failing(boom, 'a\n\nb'));
    expect(await io.gets('')).toBe('a\n\n');
    await expect(collect(io.lines())).rejects.toBe(boom);
    expect(await text(io.read(1))).toBe('b');
  });
});
