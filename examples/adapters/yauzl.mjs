// For yauzl. Open the reader with { probe: -66_000 }.
import { Readable } from 'node:stream';
import yauzl from 'yauzl';

export function yauzlReaderOf(io, block = 8 * 2 ** 20) {
  async function* blocks(from, end) {
    for (let at = from; at < end; at += block) yield io.readAt(at, Math.min(block, end - at));
  }
  return Object.assign(new yauzl.RandomAccessReader(), {
    _readStreamForRange: (from, end) => Readable.from(blocks(from, end), { objectMode: false }),
    read: (target, offset, length, from, done) =>
      io.readAt(from, length).then((bytes) => done(null, bytes.copy(target, offset)), done),
  });
}
