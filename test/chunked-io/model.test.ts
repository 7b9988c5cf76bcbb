import { EOFError, NotRewindableError } from 'chunked-io';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BACKINGS } from '../support/backings.js';
import { noise } from '../support/data.js';

/** Each call as it works on a plain Buffer: what it gives, and how far it moves. */
const MODEL = {
  read: (rest, n) => [rest.length === 0 && n > 0 ? null : rest.subarray(0, n), Math.min(n, rest.length)],
  readExactly: (rest, n) => (n > rest.length ? [EOFError, 0] : [rest.subarray(0, n), n]),
  peek: (rest, n) => [rest.subarray(0, n), 0],
  eof: (rest) => [rest.length === 0, 0],
  readAll: (rest) => [rest, rest.length],
  readInto: (rest, n) => [rest.subarray(0, n), Math.min(n, rest.length)],
  readUntil(rest) {
    const length = rest.includes('ab') ? rest.indexOf('ab') + 2 : rest.length;
    return [length ? rest.subarray(0, length) : null, length];
  },
  gets(rest) {
    const length = rest.indexOf('\n') + 1 || rest.length;
    return [length ? rest.toString('latin1', 0, length) : null, length];
  },
  line(rest) {
    const [whole, line] = /^([^\r\n]*)(?:\r\n|\r|\n|$)/.exec(rest.toString('latin1'));
    return [whole ? line : undefined, whole.length];
  },
  /** Three lines of `eachLine()`, with a byte read inside the callback after each. */
  eachLine(rest) {
    const seen = [];
    let moved = 0;
    while (seen.length < 3 && moved < rest.length) {
      const [line, length] = MODEL.line(rest.subarray(moved));
      seen.push([line, (moved += length), rest[moved]]);
      moved = Math.min(moved + 1, rest.length);
    }
    return [seen, moved];
  },
  chunk: (rest, n) => [rest.length ? rest.subarray(0, n + 1) : undefined, Math.min(n + 1, rest.length)],
};

const REAL = {
  readAll: (io) => io.read(),
  readUntil: (io) => io.readUntil('ab'),
  gets: (io) => io.gets(),
  line: async (io) => (await io.lines().next()).value,
  async eachLine(io) {
    const [seen, from, enough] = [[], io.pos, new Error('enough')];
    const reading = io.eachLine(async (line) => {
      if (seen.push([line, io.pos - from, (await io.read(1))?.[0]]) === 3) throw enough;
    });
    await reading.catch((error) => expect(error).toBe(enough));
    return seen;
  },
  chunk: async (io, n) => (await io.chunks({ size: n + 1 }).next()).value,
  async readInto(io, n) {
    const buffer = Buffer.alloc(n);
    return buffer.subarray(0, await io.readInto(buffer));
  },
};

const plain = (value) => (Buffer.isBuffer(value) ? { bytes: value.toString('latin1') } : value);

async function replay(io, bytes, calls, scale) {
  let pos = 0;
  for (const [method, a, b] of calls) {
    const [n, at] = [a * scale, b * scale];
    const rest = bytes.subarray(pos);
    let result;
    if (!io.rewindable && (method === 'readAt' || (method === 'seek' && at < pos))) {
      await expect(method === 'seek' ? io.seek(at) : io.readAt(at, n)).rejects.toThrow(NotRewindableError);
    } else if (method === 'seek') {
      expect(await io.seek(at)).toBe((pos = at));
    } else if (method === 'readAt') {
      expect(plain((result = await io.readAt(at, n)))).toEqual(plain(bytes.subarray(at, at + n)));
    } else if (method === 'readPartial') {
      if (rest.length === 0) await expect(io.readPartial()).rejects.toThrow(EOFError);
      else result = await io.readPartial(n + 1);
      const length = Math.max(1, Math.min(n + 1, result?.length));
      if (result) expect(plain(result)).toEqual(plain(rest.subarray(0, length)));
      pos += result?.length ?? 0;
    } else {
      const [expected, moved] = MODEL[method](rest, n);
      result = await (REAL[method] ? REAL[method](io, n) : io[method](n)).catch((error) => error.constructor);
      expect(plain(result)).toEqual(plain(expected));
      pos += moved;
    }
    // Whatever was returned is ours to spoil.
    if (Buffer.isBuffer(result)) result.fill(0x3f);
    expect(io.pos).toBe(pos);
  }
}

const methods = fc.constantFrom(
  ...Object.keys(MODEL),
  'gets',
  'line',
  'seek',
  'seek',
  'readAt',
  'readPartial',
);
const calls = fc.array(fc.tuple(methods, fc.nat(12), fc.nat(70)), { maxLength: 30, size: 'max' });
const sizes = fc.array(fc.nat(20), { minLength: 1, maxLength: 5 });
const LETTERS = Buffer.from('ab\n\rcdef');
const contentOf = (length, seed) => noise(length, seed).map((byte) => LETTERS[byte % 8]);

// The large scale crosses the sizes of cache batches, blocks and range requests.
const scales = Object.keys(BACKINGS).flatMap((name) => [
  [name, 1, 150],
  [name, 50_021, 6],
]);

test.each(scales)(
  'any sequence of calls over %s works as on a Buffer, at scale %i',
  async (name, scale, numRuns) => {
    const make = await BACKINGS[name]();
    const property = fc.asyncProperty(
      fc.nat(64),
      fc.nat(255),
      sizes,
      calls,
      async (length, seed, sizes, calls) => {
        const bytes = contentOf(length * scale, seed);
        const io = await make(
          Buffer.from(bytes),
          [...sizes, 1].map((size) => size * scale),
        );
        await replay(io, bytes, calls, scale).finally(() => io.close());
      },
    );
    await fc.assert(property, { numRuns, endOnFailure: scale > 1 });
  },
);
