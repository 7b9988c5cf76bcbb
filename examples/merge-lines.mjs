// node examples/merge-lines.mjs LEFT RIGHT
import { pipeline } from 'node:stream/promises';
import { part } from 'chunked-io';

const readers = await Promise.all(process.argv.slice(2).map((path) => part(path, 0)));

async function* merged() {
  const [left, right] = readers.map((io) => io.lineBatches(1000));
  for (;;) {
    const [{ value: a = [] }, { value: b = [] }] = await Promise.all([left.next(), right.next()]);
    const length = Math.max(a.length, b.length);
    if (length === 0) return;
    yield Array.from({ length }, (_, i) => `${a[i] ?? ''}\t${b[i] ?? ''}\n`).join('');
  }
}

try {
  await pipeline(merged, process.stdout);
} finally {
  await Promise.all(readers.map((io) => io.close()));
}
