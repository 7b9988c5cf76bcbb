// node examples/follow-log.mjs FILE_OR_URL [MILLISECONDS]: prints a log's whole lines as they come, as tail -F does.
import { open, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConnectionError,
  NotFoundError,
  OutOfRangeError,
  ServerError,
  SourceChangedError,
  part,
} from 'chunked-io';

const [name, milliseconds = 1000] = process.argv.slice(2);
const pause = () => sleep(Number(milliseconds));
/** So many bytes are read again at each look, to tell that it is still the same log. A few lines are enough. */
const OVERLAP = 512;
const NEWLINE = 0x0a;
const START = { offset: 0, last: Buffer.alloc(0) };
let seen = START;

/** Gives the whole lines past `seen`, and moves it on. If the log is no longer the same, it moves it to the start. */
async function* newLines(source) {
  let io;
  try {
    io = await part(source, seen.offset - seen.last.length, undefined, {
      appendOnly: true,
      rewindable: false,
    });
    const overlap = await io.read(seen.last.length);
    if (!overlap?.equals(seen.last)) {
      seen = START;
      return;
    }
    // Bytes are read, not text, because the writer may be in mid-character. Half a line waits for the next look.
    for (let line; (line = await io.readUntil('\n'))?.at(-1) === NEWLINE;) {
      seen = { offset: seen.offset + line.length, last: Buffer.concat([seen.last, line]).subarray(-OVERLAP) };
      yield line;
    }
  } catch (error) {
    const temporary = [NotFoundError, SourceChangedError, ConnectionError, ServerError];
    if (error instanceof OutOfRangeError) seen = START;
    else if (temporary.some((type) => error instanceof type)) console.error(error.message);
    else throw error;
  } finally {
    await io?.close();
  }
}

async function* followUrl(url) {
  for (; ; await pause()) yield* newLines(url);
}

function ignoreMissing(error) {
  if (error.code !== 'ENOENT') throw error;
}

/** A log that was renamed is read on through its handle, until the writer has begun the new one. */
async function* followFile(path) {
  for (let file; ; await pause()) {
    file ??= await open(path).catch(ignoreMissing);
    if (!file) continue;
    const named = await stat(path).catch(ignoreMissing);
    yield* newLines(file);
    if (named?.size > 0 && named.ino !== (await file.stat()).ino) {
      await file.close();
      [file, seen] = [undefined, START];
    }
  }
}

await pipeline(/^https?:\/\//i.test(name) ? followUrl(name) : followFile(name), process.stdout);
