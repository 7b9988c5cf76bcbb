// Turns a path, FileHandle, Blob or Uint8Array into bytes that can be read by offset.
import { readFile, stat, type FileHandle } from 'node:fs/promises';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isUint8Array } from 'node:util/types';
import { AbortScope, ignore, sleep, untilAborted } from '../base/waiting/abort.js';
import { viewIfArrayBuffer } from '../base/chunks/adapters.js';
import { quote, wrongType } from '../base/arguments.js';
import { SourceChangedError } from '../base/errors.js';
import type { Positional } from '../base/chunks/positional.js';
import { MAX_BLOCK } from './backings/block-size.js';
import { FileSource } from './backings/file-source.js';
import { GrowingFile } from './backings/growing-file.js';
import type { ParentLifetime } from './state/lifetime.js';

export { FileSource } from './backings/file-source.js';

/** Another reader's bytes. Fetching them leaves its cursor alone. */
export interface ReaderBytes extends Positional<'reader'> {
  /** Throws unless the reader is open and rewindable. */
  check(): void;
  /** The reader's encoding, and whether its caller chose that. */
  readonly encoding: string;
  readonly chosen: boolean;
  /** Whether the source can't jump and may outgrow `maxCacheSize`, so that only its cursor can reach all of it. */
  readonly inOrderOnly?: boolean;
  /** Whether this failure of a fetch has proved some earlier bytes wrong. */
  spoilsBytes?(error: unknown): boolean;
  /** A reader of an earlier release has none. */
  readonly lifetime?: ParentLifetime;
}

/** The end of a body of unknown length, which was kept while that was read through. Its reader closes it. */
export interface KeptTail extends Positional<'tail'> {
  close(): Promise<void>;
}

/** A source in this process or on this machine, which is cheap to read again from anywhere. */
export type LocalSource = FileSource | Positional<'memory'> | ReaderBytes | KeptTail;

/** File times advance in ticks of up to this many milliseconds, so two writes within one look the same. */
const CLOCK_TICK = 12;

/** Whether a file that seems empty is one of those, as in /proc, that are made while they are read. */
async function hidesItsSize(file: string | FileHandle): Promise<boolean> {
  const reading = new FileSource(file, 0).readInto(Buffer.alloc(1), 0);
  // A file that is empty, or has grown since, counts as changed.
  return reading.then(
    () => true,
    () => false,
  );
}

async function fileSource(file: string | FileHandle, appendOnly: boolean): Promise<LocalSource> {
  const stats = await (typeof file === 'string' ? stat(file, { bigint: true }) : file.stat({ bigint: true }));
  // Reading a folder gives Node's own EISDIR.
  if (stats.isDirectory()) await readFile(file);
  if (!stats.isFile()) {
    throw new TypeError(
      `source must be a regular file, got ${quote(file)}: wrap a pipe's or device's stream in a ChunkedIO`,
    );
  }
  if (stats.size === 0n && (await hidesItsSize(file)))
    throw new TypeError(`${quote(file)} has content but reports a size of 0: wrap its stream in a ChunkedIO`);
  if (appendOnly) return GrowingFile.open(file);
  // Once the tick of the last write is over, any further write shows in the file's time.
  if (Math.abs(Date.now() - Number(stats.mtimeMs)) < CLOCK_TICK) await sleep(CLOCK_TICK, new AbortScope());
  return new FileSource(file, Number(stats.size), stats);
}

/** A source that hands out copies of bounded length. */
function blockSource(
  size: number,
  read: (from: number, end: number) => Buffer | Promise<Buffer>,
): LocalSource {
  return {
    kind: 'memory',
    size,
    async fetch(position, want) {
      const end = Math.min(size, position + Math.min(want, MAX_BLOCK));
      if (position >= end) return null;
      const bytes = await read(position, end);
      if (bytes.length !== end - position)
        throw new SourceChangedError('The source shrank while it was being read');
      return bytes;
    },
  };
}

async function readBlob(blob: Blob, from: number, end: number): Promise<Buffer> {
  try {
    return Buffer.from(await blob.slice(from, end).arrayBuffer());
  } catch (cause) {
    if ((cause as Error).name !== 'NotReadableError') throw cause;
    throw new SourceChangedError("The Blob's file changed while it was being read", { cause });
  }
}

/** A path, `file:` URL, `FileHandle`, `Blob` or `Uint8Array` as a source, or `undefined` for anything else. */
export async function localSource(
  source: unknown,
  appendOnly: boolean = false,
): Promise<LocalSource | undefined> {
  if (typeof source === 'string') return fileSource(resolve(source), appendOnly);
  if (source instanceof URL) return fileSource(fileURLToPath(source), appendOnly);
  const bytes = viewIfArrayBuffer(source);
  if (isUint8Array(bytes))
    return blockSource(bytes.length, (from, end) => Buffer.from(bytes.subarray(from, end)));
  if (source instanceof Blob) return blockSource(source.size, (from, end) => readBlob(source, from, end));
  const { fd, stat: statOfHandle } = (source ?? {}) as Partial<FileHandle>;
  return typeof fd === 'number' && statOfHandle ? fileSource(source as FileHandle, appendOnly) : undefined;
}

export async function closeSource(source: LocalSource | undefined): Promise<void> {
  if (source?.kind === 'file' || source?.kind === 'tail') await source.close();
}

/** Hands a source that is being opened to `use`, which makes its reader. It is closed if that fails or is aborted. */
export async function withSource<Source extends LocalSource | undefined, Result>(
  opening: Promise<Source>,
  scope: AbortScope,
  use: (source: Source) => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await use(await untilAborted(opening, scope));
  } catch (error) {
    const closing = opening.then(closeSource).catch(ignore);
    if (!scope.aborted) await closing;
    throw error;
  }
}

/** The same as `localSource`, for `ChunkedIO.fromFile()`, which takes nothing else. */
export async function wholeLocalFile(file: unknown, appendOnly: boolean): Promise<LocalSource> {
  const isUrl =
    typeof file === 'string'
      ? /^\s*[a-z][a-z\d+.-]+:\/\//i.test(file)
      : file instanceof URL && file.protocol !== 'file:';
  // To `fs`, a Buffer is a path, and to `part()` it is content.
  const source =
    isUrl || isUint8Array(viewIfArrayBuffer(file)) ? undefined : await localSource(file, appendOnly);
  if (source) return source;
  const expected = 'a path, a file: URL object, a FileHandle or a Blob';
  throw wrongType('file', isUrl ? `${expected} (open() reads a remote file)` : expected, file);
}
