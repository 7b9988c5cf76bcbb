// node examples/split-csv.mjs URL FOLDER [ENCODING]
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ChunkedIO, open } from 'chunked-io';

const [url, folder, encoding] = process.argv.slice(2);
const io = await open(url, { rewindable: false, encoding });
try {
  // The header is kept as bytes, with its byte-order mark and its line end.
  const { value: firstLine } = await io.slices({ lines: 1 }).next();
  const header = (await firstLine?.read()) ?? '';
  // Slices never decode, so this is what refuses UTF-16 that has no mark.
  await new ChunkedIO(header, { encoding, onInvalid: 'replace' }).gets();

  let number = 0;
  for await (const rows of io.slices({ lines: 100_000 })) {
    const file = createWriteStream(join(folder, `rows-${++number}.csv`));
    file.write(header);
    await pipeline(rows.toReadable(), file);
  }
  console.log(`${number} files`);
} finally {
  await io.close();
}
