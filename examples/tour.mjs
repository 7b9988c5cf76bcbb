// npm start [-- URL]: opens, sniffs, rewinds, downloads, ranges and uploads a file.
import { createHash } from 'node:crypto';
import { ChunkedIOError, DecodeError, TooLargeError, download, open, part, uploadParts } from 'chunked-io';
import { SingleBar } from 'cli-progress';
import { startDemoServer } from './support/demo-server.mjs';

/** Only so much is sent to the demo server, which keeps it in memory. */
const UPLOAD_LIMIT = 32 * 2 ** 20;

async function sniffAndRead(url) {
  const io = await open(url, { maxLineLength: 100_000 });
  try {
    console.log(
      `open: ${io.data.filename ?? 'no name'}, ${io.data.contentType}, ${io.size ?? 'unknown'} bytes`,
    );
    console.log('sniff:', await io.read(8));
    await io.rewind();
    const { value: lines = [] } = await io.lineBatches(3).next();
    for (const line of lines) console.log('line:', JSON.stringify(line.slice(0, 100)));
  } catch (error) {
    if (!(error instanceof DecodeError || error instanceof TooLargeError)) throw error;
    console.log('line: none, since this is not text.', error.message);
  } finally {
    await io.close();
  }
}

async function downloadWithBar(url) {
  const format = 'download: {bar} {value} of {total} bytes';
  const bar = new SingleBar({ format, stream: process.stdout, noTTYOutput: !process.stdout.isTTY });
  function onProgress({ transferred, total = transferred }) {
    if (!bar.isActive) bar.start(total, 0);
    bar.setTotal(total);
    bar.update(transferred);
  }
  return download(url, { onProgress, checksum: { algorithm: 'sha256' } }).finally(() => bar.stop());
}

async function upload(file, server) {
  const source = await part(file.path, 0, UPLOAD_LIMIT - 1);
  const parts = await uploadParts(source, ({ number }) => `${server.origin}/parts/${number}`);
  const stored = createHash('sha256').update(Buffer.concat(server.parts)).digest('hex');
  console.log(`upload: ${source.size} bytes in ${parts.length} parts to a loopback server, sha256 ${stored}`);
}

const server = await startDemoServer();
const url = process.argv[2] ?? `${server.origin}/readings.csv`;
let file;
try {
  await sniffAndRead(url);
  file = await downloadWithBar(url);
  console.log(`saved: ${file.size} bytes, sha256 ${file.checksum}`);
  const from = Math.floor(file.size / 2);
  const range = await part(url, from, from + 23);
  console.log(`part: from byte ${from}, ${JSON.stringify(String(await range.read()))}`);
  await range.close();
  await upload(file, server);
} catch (error) {
  if (!(error instanceof ChunkedIOError)) throw error;
  console.error(`${error.name}: ${error.message}`);
  process.exitCode = 1;
} finally {
  await file?.delete();
  server.close();
}
