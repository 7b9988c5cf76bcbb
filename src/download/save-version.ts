// Brings one version of a remote file to its staging file, checks it, and commits it.
import type { AbortScope } from '../base/waiting/abort.js';
import { Digest, digested } from '../base/checksum/digest.js';
import type { Chunks } from '../base/chunks/chunks.js';
import { checkSize, limited } from '../base/chunks/size-limit.js';
import { readFully } from '../base/files/file-io.js';
import type { FetchCall } from '../http/call.js';
import { startProgress } from '../http/progress.js';
import type { RemoteFile } from '../range/remote/remote-file.js';
import { SavedFile, type DownloadedFile } from './downloaded-file.js';
import type { FileSettings } from './options.js';
import { ParallelRanges, rangesToFetch, type RangeSink } from './parallel/parallel-ranges.js';
import type { PartialFile } from './staging/partial-file.js';
import type { Staging } from './staging/staging.js';

/** Large enough that system calls don't show beside the hashing, small enough for hundreds of downloads at once. */
const READ_BACK = 256 * 1024;

export async function saveVersion(
  call: FetchCall,
  file: FileSettings,
  staging: Staging,
  remote: RemoteFile,
): Promise<DownloadedFile> {
  const { size } = remote;
  const { settings, scope } = call;
  const connections = call.atMost(file.connections);
  checkSize(size, settings.maxSize);
  const partial = await staging.begin(remote);
  const digest = file.checksum && new Digest(file.checksum);
  const sequential =
    size === undefined || !remote.seekable || (connections === 1 && partial.written.total === 0);
  const missing = sequential ? [] : rangesToFetch(partial.written, size);
  const alreadySaved = sequential ? 0 : missing.reduce((left, { from, end }) => left - (end - from), size);
  const count = startProgress(call, size, alreadySaved);
  const sink: RangeSink = {
    readBack: (range) => partial.readBack(range),
    writing: (work) =>
      partial.writing((writer) =>
        work((position, chunk) => {
          scope.throwIfAborted();
          if (!sequential && position === digest?.length) digest.update(chunk);
          const backpressure = writer.write(position, chunk);
          count(chunk.length);
          return backpressure;
        }),
      ),
  };
  if (sequential) {
    const content = limited(remote.content(), undefined, settings.maxSize);
    await writeInOrder(digest ? digested(content, digest, size) : content, sink);
  } else {
    await new ParallelRanges(remote, sink, missing, connections).fetch(partial.written);
  }

  const length = size ?? partial.written.total;
  if (partial.written.endOf(0) !== length)
    throw new Error('The download has a hole, which is a bug in chunked-io');
  const checksum = digest && (await finishDigest(digest, partial, length, scope));
  scope.throwIfAborted();
  call.callbacks.rethrow();
  const path = await staging.commit(partial, remote.info.filename, scope);
  return new SavedFile(remote.info, { path, size: length, checksum }, !file.destination && !file.directory);
}

function writeInOrder(chunks: Chunks, sink: RangeSink): Promise<void> {
  return sink.writing(async (write) => {
    try {
      for (let at = 0, chunk; (chunk = await chunks.next()); at += chunk.length) {
        const backpressure = write(at, chunk);
        if (backpressure) await backpressure;
      }
    } finally {
      await chunks.close();
    }
  });
}

/** Bytes that were saved earlier, or that came out of order, are read back from the file. */
async function finishDigest(
  digest: Digest,
  { handle }: PartialFile,
  size: number,
  scope: AbortScope,
): Promise<string> {
  const block = Buffer.allocUnsafeSlow(Math.min(READ_BACK, size - digest.length));
  for (let count; digest.length < size && (count = await readFully(handle, block, digest.length));) {
    scope.throwIfAborted();
    digest.update(block.subarray(0, count));
  }
  return digest.verify();
}
