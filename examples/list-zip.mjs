// node examples/list-zip.mjs URL [MEMBER]: lists a remote zip, or writes one member to standard output.
import { pipeline } from 'node:stream/promises';
import { open } from 'chunked-io';
import yauzl from 'yauzl';
import { yauzlReaderOf } from './adapters/yauzl.mjs';

const [url, member] = process.argv.slice(2);

async function extract(zip) {
  for await (const entry of zip.eachEntry())
    if (entry.fileName === member) return pipeline(await zip.openReadStreamPromise(entry), process.stdout);
  throw new Error(`The zip has no member ${member}`);
}

// One request gives both the size and the zip's end.
const io = await open(url, { probe: -66_000 });
try {
  const zip = await yauzl.fromRandomAccessReaderPromise(yauzlReaderOf(io), await io.seek(0, 'end'));
  if (member) await extract(zip);
  else for await (const entry of zip.eachEntry()) console.log(entry.fileName, entry.uncompressedSize);
} finally {
  await io.close();
}
