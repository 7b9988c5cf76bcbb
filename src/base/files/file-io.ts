// Reads, writes and copies that go on until they are complete.
import { stat, type Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { AbortScope } from '../waiting/abort.js';

/** Large enough that system calls don't show in a copy, small enough for hundreds of copies at once. */
const COPY_BLOCK = 256 * 1024;

/** A Node that knows this option makes no error for a missing file. */
const MAY_BE_MISSING = { bigint: false, throwIfNoEntry: false } as const;

/** It uses the callback API, in which a missing file costs one stack trace at most, and not two. */
export function statIfThere(path: string): Promise<Stats | undefined> {
  return new Promise((resolve, reject) =>
    stat(path, MAY_BE_MISSING, (error, stats) =>
      error && error.code !== 'ENOENT' ? reject(error) : resolve(stats),
    ),
  );
}

/** Fills `bytes` from `position`, and returns the count, which is short only at the end of the file. */
export async function readFully(handle: FileHandle, bytes: Buffer, position: number): Promise<number> {
  let count = 0;
  while (count < bytes.length) {
    const { bytesRead } = await handle.read(bytes, count, bytes.length - count, position + count);
    if (bytesRead === 0) break;
    count += bytesRead;
  }
  return count;
}

/** Writes every byte. A disk that fills takes part of a write without complaint, and fails the next. */
export async function writeFully(handle: FileHandle, chunks: Buffer[], position: number): Promise<void> {
  for (let rest = chunks; rest.length > 0;) {
    let { bytesWritten } = await handle.writev(rest, position);
    if (rest.length === 1 && bytesWritten === rest[0]?.length) return;
    position += bytesWritten;
    rest = rest.flatMap((chunk) => {
      const written = Math.min(bytesWritten, chunk.length);
      bytesWritten -= written;
      return written === chunk.length ? [] : [chunk.subarray(written)];
    });
  }
}

/** Copies a whole file. Unlike `copyFile`, it needs no path and no `chmod`, and can be aborted. */
export async function copyContent(source: FileHandle, target: FileHandle, scope: AbortScope): Promise<void> {
  const block = Buffer.allocUnsafeSlow(COPY_BLOCK);
  for (let position = 0, count; (count = await readFully(source, block, position)); position += count) {
    scope.throwIfAborted();
    await writeFully(target, [block.subarray(0, count)], position);
  }
}
