// Every kind of line loop lets the event loop turn, even while all its bytes are at hand.
import { ChunkedIO } from 'chunked-io';
import { expect, test } from 'vitest';

const stepsOf = (iterator) => async () => (await iterator.next()).value;

test.each([
  ['a separator of two bytes', {}, (io) => stepsOf(io.lines({ separator: '\r\n' }))],
  ['invalid bytes that are replaced', { onInvalid: 'replace' }, (io) => stepsOf(io.lines()), 0xff],
  ['a small maxLineLength', { maxLineLength: 1000 }, (io) => stepsOf(io.lines())],
  ['readUntil()', {}, (io) => () => io.readUntil('\n')],
  ['gets() between other reads', {}, (io) => () => io.read(1).then(() => io.gets())],
])('timers run during a loop with %s', async (_, options, makeStep, letter = 0x61) => {
  const bytes = Buffer.alloc(60_000, Buffer.from([letter, letter, 0x0d, 0x0a]));
  const io = new ChunkedIO([bytes], options);
  const step = makeStep(io);
  await step();
  let turnedAt = Infinity;
  setImmediate(() => (turnedAt = io.pos));
  while (turnedAt === Infinity && (await step())) {
    // The caller's own work, which makes the loop last long on any machine.
    for (const until = performance.now() + 0.01; performance.now() < until;);
  }
  expect(turnedAt).toBeLessThan(bytes.length / 2);
  await io.close();
});
