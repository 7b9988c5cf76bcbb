// Long runs of lines against a plain reference: every way that a block is cut gives the same lines and positions.
import { ChunkedIO, DecodeError, TooLargeError } from 'chunked-io';
import { expect, test } from 'vitest';

function seeded(seed) {
  const below = (bound) => {
    seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((seed / 2 ** 32) * bound);
  };
  return { below, pick: (items) => items[below(items.length)] };
}

const utf16 = (text, order) =>
  order === 'be' ? Buffer.from(text, 'utf16le').swap16() : Buffer.from(text, 'utf16le');
const byTable = (table) => (text) =>
  Buffer.from([...text].flatMap((char) => table[char] ?? char.charCodeAt(0)));

// In UTF-16, U+0A0D and U+0D0A hold the bytes of line ends. In Shift_JIS, ソ ends in an ASCII byte.
const UNICODE = ['é', '東', '😀', '\ufffd', '\u0a0d', '\u0d0a'];
const ENCODINGS = {
  'utf-8': { wide: UNICODE, encode: (text) => Buffer.from(text), invalid: [0xff] },
  'utf-16le': { wide: UNICODE, encode: (text) => utf16(text, 'le'), invalid: [0x00, 0xdc] },
  'utf-16be': { wide: UNICODE, encode: (text) => utf16(text, 'be'), invalid: [0xdc, 0x00] },
  'windows-1252': { wide: ['é', '€'], encode: byTable({ é: [0xe9], '€': [0x80] }) },
  shift_jis: { wide: ['あ', 'ソ'], encode: byTable({ あ: [0x82, 0xa0], ソ: [0x83, 0x5c] }), invalid: [0xff] },
};
const LINE_ENDS = [['\n'], ['\r\n'], ['\r'], ['\n', '\r\n', '\r']];
const MAX_LINE_LENGTH = 3000;
/** Stands in the text for the encoding's invalid bytes. */
const INVALID = '\0';

function makeText({ below, pick }, { wide, invalid }) {
  const [ends, oneWideIn] = [pick(LINE_ENDS), pick([1, 3, 40, 1e9])];
  const lines = Array.from({ length: pick([30, 600, 2500]) }, () => {
    const plain = 'lorem ipsum '.repeat(30).slice(0, pick([0, 3, 20, 60, 60, 300]));
    const cut = below(plain.length + 1);
    return plain.slice(0, cut) + (below(oneWideIn) === 0 ? pick(wide) : '') + plain.slice(cut) + pick(ends);
  });
  if (invalid && below(2))
    for (let left = 3; left > 0; left--) lines[below(lines.length)] = `a${INVALID}b${pick(ends)}`;
  if (below(4) === 0) lines[below(lines.length)] = 'x'.repeat(MAX_LINE_LENGTH + 1) + pick(ends);
  return `first${pick(ends)}${lines.join('')}${pick(['', 'last'])}`;
}

/** Gives every chunk in the same buffer, at a changing alignment. */
function* chunksOf(bytes, { below, pick }) {
  const most = pick(bytes.length < 5000 ? [1, 7, 100] : [300, 5000, 200_000]);
  const reused = Buffer.alloc(most + 4);
  for (let at = 0; at < bytes.length;) {
    const [skew, length] = [below(4), Math.min(1 + below(most), bytes.length - at)];
    bytes.copy(reused, skew, at, (at += length));
    yield reused.subarray(skew, skew + length);
  }
}

async function compare(encoding, seed) {
  const random = seeded(seed * 7919);
  const { below, pick } = random;
  const { encode: encodeValid, invalid } = ENCODINGS[encoding];
  const encode = (text) =>
    Buffer.concat(
      text.split(INVALID).flatMap((part, index) => [Buffer.from(index ? invalid : []), encodeValid(part)]),
    );
  const text = makeText(random, ENCODINGS[encoding]);
  const [onInvalid, rewindable] = [pick([undefined, 'replace']), pick([true, false])];
  const io = new ChunkedIO(chunksOf(encode(text), random), {
    encoding,
    onInvalid,
    rewindable,
    maxLineLength: MAX_LINE_LENGTH,
  });
  let place = { index: 0, pos: 0 };

  /** The reference: up to `count` lines from `place`, and where they end. With `fault`, the last one can't be read. */
  function ahead(count, { separator, chomp }) {
    const pattern = separator ? /([^\n]*?)(\r?\n|$)/y : /([^\r\n]*)(\r\n|\r|\n|$)/y;
    let { index, pos } = place;
    const lines = [];
    let fault;
    while (lines.length < count && index < text.length && !fault) {
      pattern.lastIndex = index;
      const [whole, content, end] = pattern.exec(text);
      const limited = separator && end === '\r\n' ? `${content}\r` : content;
      if (encode(limited).length > MAX_LINE_LENGTH) fault = { type: TooLargeError };
      else if (whole.includes(INVALID) && !onInvalid)
        fault = { type: DecodeError, offset: pos + encode(whole.split(INVALID)[0]).length };
      lines.push((chomp ? content : whole).replaceAll(INVALID, '\ufffd'));
      index += whole.length;
      pos += encode(whole).length;
    }
    return { lines, fault, after: { index, pos } };
  }

  /** Returns false after a failure, which it steps over. */
  async function check(count, rule, read) {
    const { lines, fault, after } = ahead(count, rule);
    const got = await read().catch((error) => error);
    if (fault) {
      expect([got instanceof fault.type, got.offset, io.pos]).toEqual([true, fault.offset, place.pos]);
      await io.read(after.pos - place.pos);
    } else if (JSON.stringify(got) !== JSON.stringify(lines)) expect(got).toEqual(lines);
    place = after;
    if (io.pos !== place.pos) expect(io.pos).toBe(place.pos);
    return !fault;
  }

  async function eachOf(count, rule) {
    const [lines, enough] = [[], new Error('enough')];
    const reading = io.eachLine((line) => {
      if (lines.push(line) === count) throw enough;
    }, rule);
    await reading.catch((error) => error === enough || Promise.reject(error));
    return lines;
  }

  /** Unlike a batch, `eachLine()` has consumed the lines before one that fails. So it stops short of such a line. */
  function checkEach(most, rule) {
    const { lines, fault } = ahead(most, rule);
    const count = Math.max(1, fault ? lines.length - 1 : most);
    return check(count, rule, () => eachOf(count, rule));
  }

  const listed = (line) => (typeof line === 'string' ? [line] : []);
  while (place.index < text.length) {
    const rule = { separator: pick([undefined, undefined, '\n']), chomp: pick([true, false]) };
    const size = pick([1, 7, 400, 5000]);
    const [lines, batches] = [io.lines(rule), io.lineBatches(size, rule)];
    const [step, most] = pick([
      [() => check(1, rule, async () => listed((await lines.next()).value)), 500],
      [() => check(size, rule, async () => (await batches.next()).value ?? []), 5],
      [() => checkEach(size, rule), 5],
      [() => check(1, { separator: '\n', chomp: false }, async () => listed(await io.gets())), 300],
    ]);
    const before = place;
    for (let left = 1 + below(most); left > 0 && (await step()); left--)
      if (below(100) === 0) await io.peek(below(9000));
    if (below(3) === 0) {
      const { after } = ahead(1, {});
      const skipped = encode(text.slice(place.index, after.index));
      expect(await io.read(skipped.length)).toEqual(skipped);
      place = after;
    } else if (rewindable && below(8) === 0) await io.seek((place = before).pos);
  }
  expect(await io.gets()).toBe(null);
  await io.close();
}

const SEEDS = Number(process.env.LINE_SEEDS ?? 12);

test.each(Object.keys(ENCODINGS))(
  'lines, batches, eachLine() and gets() of %s mix with other reads, and keep pos exact',
  async (encoding) => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      await compare(encoding, seed).catch((error) => {
        throw Object.assign(error, { message: `seed ${seed}: ${error.message}` });
      });
    }
  },
);

test.each(['plain', '日本語の行'])(
  'the position is exact when first wanted after many lines of %s',
  async (word) => {
    const all = Array.from({ length: 5000 }, (_, index) => `${index} ${word}\n`);
    const offsetOf = (count) => Buffer.byteLength(all.slice(0, count).join(''));
    async function after(count) {
      const io = new ChunkedIO(all.join(''));
      for (let read = 0; read < count; read++) await io.gets();
      return io;
    }
    for (const count of [3, 100, 2500]) {
      expect((await after(count)).pos).toBe(offsetOf(count));
      expect(String(await (await after(count)).read())).toBe(all.slice(count).join(''));

      const closed = await after(count);
      await closed.close();
      expect(closed.pos).toBe(offsetOf(count));

      for (const back of [1, 2, 3]) {
        const io = await after(count);
        await io.seek(offsetOf(count - back));
        expect(await io.gets()).toBe(all[count - back]);
      }
    }
  },
);
