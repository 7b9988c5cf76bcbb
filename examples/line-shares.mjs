// node examples/line-shares.mjs FILE_OR_URL [WORKERS]: counts the lines and errors of one log, in several threads.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker, isMainThread, parentPort, workerData } from 'node:worker_threads';
import { part } from 'chunked-io';

/** Cuts a file into even shares, and moves each cut forward to the start of a line. A share is plain JSON. */
async function sharesOf(source, count) {
  const io = await part(source, 0, undefined, { rewindable: false });
  try {
    if (io.size === undefined) throw new Error('The server gives no length, so the file can’t be shared out');
    const version = io.data?.headers.get('etag') ?? io.data?.headers.get('last-modified') ?? undefined;
    const shares = [];
    for (let number = 1; number <= count; number++) {
      const [from, cut] = [io.pos, Math.floor((io.size * number) / count)];
      // If a long line has already taken us past this cut, the share is empty.
      if (cut > from) {
        await io.seek(cut - 1); // one byte back, in case a line starts right at the cut
        await io.readUntil('\n');
      }
      shares.push({ source, version, from, end: io.pos });
    }
    return shares;
  } finally {
    await io.close();
  }
}

async function work({ source, version, from, end }) {
  const counts = { lines: 0, errors: 0 };
  // A range includes both its ends, so there is none for an empty share.
  if (from === end) return counts;
  // If-Range makes it a SourceChangedError if a remote file was replaced after it was cut.
  const io = await part(source, from, end - 1, { rewindable: false, headers: { 'if-range': version } });
  try {
    for await (const lines of io.lineBatches(2000)) {
      counts.lines += lines.length;
      counts.errors += lines.filter((line) => line.includes('ERROR')).length;
    }
    return counts;
  } finally {
    await io.close();
  }
}

async function inWorker(share) {
  const [{ lines, errors }] = await once(
    new Worker(new URL(import.meta.url), { workerData: share }),
    'message',
  );
  return `${share.end - share.from} bytes, ${lines} lines, ${errors} errors`;
}

if (isMainThread) {
  const [source, workers = availableParallelism()] = process.argv.slice(2);
  if (!/^[1-9]\d*$/.test(workers))
    throw new Error(`WORKERS must be a whole number from 1 up, got ${workers}`);
  const shares = await sharesOf(source, Number(workers));
  console.log((await Promise.all(shares.map(inWorker))).join('\n'));
} else {
  parentPort.postMessage(await work(workerData));
}
