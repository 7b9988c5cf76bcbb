import { NotRewindableError } from 'chunked-io';
import { expect, test } from 'vitest';
import vectors from '../fixtures/io-vectors.json';
import { BACKINGS } from '../support/backings.js';
import { noise } from '../support/data.js';

const CHUNKINGS = {
  whole: () => [Infinity],
  'one-byte': () => [1],
  random: (seed) => [...noise(8, seed)].map((byte) => byte % 6),
};

const cases = Object.keys(BACKINGS).flatMap((backing) =>
  Object.keys(CHUNKINGS).map((chunking) => [backing, chunking]),
);

test.each(cases)("gives Ruby's answers over %s, in %s chunks", async (backing, chunking) => {
  const make = await BACKINGS[backing]();
  for (const [index, { text, steps }] of vectors.cases.entries()) {
    const io = await make(Buffer.from(text), CHUNKINGS[chunking](index));
    for (const [method, args, result, pos] of steps) {
      const moves = method === 'rewind' || method === 'seek';
      if (!io.rewindable && moves && (pos < io.pos || (args[1] === 'end' && io.size === undefined))) {
        await expect(io[method](...args)).rejects.toThrow(NotRewindableError);
        break;
      }
      const actual = await io[method](...args);
      const shown = Buffer.isBuffer(actual) ? actual.toString() : (actual ?? null);
      expect([shown, io.pos], JSON.stringify([text, method, args])).toEqual([result, pos]);
    }
    await io.close();
  }
});
