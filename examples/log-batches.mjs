// node examples/log-batches.mjs FILE [ENCODING]
import { createReadStream } from 'node:fs';
import { ChunkedIO } from 'chunked-io';

const [path, encoding] = process.argv.slice(2);
const io = new ChunkedIO(createReadStream(path), { rewindable: false, encoding });
try {
  await io.lines().next(); // the header
  for await (const lines of io.lineBatches(2000)) {
    const errors = lines.filter((line) => line.includes('ERROR'));
    console.log(`${lines.length} lines, ${errors.length} errors, last: ${lines.at(-1)}`);
  }
} finally {
  await io.close();
}
