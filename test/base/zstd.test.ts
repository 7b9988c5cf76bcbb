// zstd's frames: cut, many, skippable, and with large windows.
import zlib from 'node:zlib';
import { ChunkedIO, DecodeError } from 'chunked-io';
import { describe, expect, test } from 'vitest';
import { MiB, expectBytes, failure, noise, refilling, split, using } from '../support/data.js';

const inflated = (chunks, options) => using(new ChunkedIO(chunks).decompressed(options));

test('a file that is cut inside its signature is a DecodeError, and short text is not', async () => {
  for (const hex of ['28b5', '28b52f', '1f'])
    await expect(inflated(Buffer.from(hex, 'hex')).read()).rejects.toThrow(DecodeError);
  for (const text of ['(', 'P*', 'P*M', 'PK\x03']) expect(String(await inflated(text).read())).toBe(text);
});

test.each([-1, NaN, '9'])(
  'a maxWindowSize of %o is refused, and leaves the reader alone',
  async (maxWindowSize) => {
    const io = using(new ChunkedIO('a'));
    expect(() => io.decompressed({ maxWindowSize })).toThrow(/maxWindowSize must be/);
    expect([io.rewindable, String(await io.read())]).toEqual([true, 'a']);
  },
);

describe.runIf(zlib.zstdCompressSync)('frames', () => {
  const { ZSTD_c_checksumFlag, ZSTD_c_contentSizeFlag } = zlib.constants;
  const frameOf = (content, checksum = 0, sized = 1) =>
    zlib.zstdCompressSync(content, {
      params: { [ZSTD_c_checksumFlag]: checksum, [ZSTD_c_contentSizeFlag]: sized },
    });
  const skippable = Buffer.from('532a4d1803000000616263', 'hex');

  test.each([1, 7, 50_000, 9 * MiB])('of every kind are read in chunks of %i', async (size) => {
    const scale = size < 9 ? 1 : 300;
    const contents = [0, 1, 300, 999, 2000].flatMap((n) => [
      noise(n * scale, 1),
      Buffer.alloc(n * scale * 3, 'a'),
    ]);
    const frames = contents.flatMap((content, index) => [
      frameOf(content, index % 2, +(index % 3 > 0)),
      skippable,
    ]);
    expectBytes(
      await inflated(refilling(split(Buffer.concat(frames), [size]))).read(),
      Buffer.concat(contents),
    );
  });

  test('are refused wherever one is cut, and if other data follows', async () => {
    const first = frameOf('first');
    for (const last of [frameOf('second', 1), skippable])
      for (let length = 1; length < last.length; length++)
        await expect(inflated([first, last.subarray(0, length)]).read()).rejects.toThrow(/cut short/);
    await expect(inflated([first, 'more']).read()).rejects.toThrow(/other data follows/);
  });

  test.each([1, 99_999])('need maxWindowSize for a window past 128 MiB, with %i bytes', async (length) => {
    const content = noise(length);
    const frame = frameOf(content, 0, 0);
    // The window descriptor: 2 ** (10 + 18) bytes.
    frame[5] = 18 << 3;
    const file = Buffer.concat([frameOf(''), frame]);
    const error = await failure(inflated(file).read());
    expect(error).toBeInstanceOf(DecodeError);
    expect(error.message).toMatch(/window of 268435456 bytes.*maxWindowSize/);
    await expect(inflated(file, { maxWindowSize: 256 * MiB - 1 }).read()).rejects.toThrow(/maxWindowSize/);
    for (const maxWindowSize of [256 * MiB, Infinity])
      expectBytes(await inflated(file, { maxWindowSize }).read(), content);
  });
});
