import assert from 'node:assert';
import { ignore } from '../chunked-io/abort.js';
import { checkSize, limited, type Chunks } from '../chunked-io/sources/chunks.js';
import { ChecksumError, ResponseError, SourceChangedError } from '../errors.js';
import { runCall, type Call } from '../http/call.js';
import { startProgress } from '../http/progress.js';
import { Remote, isRepeatable } from '../http/remote.js';
import { firstRequest } from '../http/request.js';
import { Retry, isPassing } from '../http/retry.js';
import { httpSettings, type Owner } from '../http/settings.js';
import { parseTarget } from '../http/url.js';
import { Digest } from './checksum.js';
import { SavedFile, type DownloadedFile } from './downloaded-file.js';
import { fileSettings, type DownloadOptions, type FileSettings } from './options.js';
import { ResumableStage } from './resumable-stage.js';
import { Segments } from './segments.js';
import { PrivateStage, modeOfDestination, type Stage } from './stage.js';

async function openStage({ request }: Call, file: FileSettings): Promise<Stage> {
  const { destination, resume } = file;
  if (destination === undefined) return PrivateStage.open(file, undefined);
  const mode = await modeOfDestination(destination);
  const resumable = resume && (await ResumableStage.open(destination, mode, request.target, resume.key));
  return resumable ?? PrivateStage.open(file, mode);
}

/** Brings one version of the file to the stage, and commits it. */
async function save(
  call: Call,
  file: FileSettings,
  stage: Stage,
  remote: Remote,
  connections: number,
): Promise<DownloadedFile> {
  const { settings, scope } = call;
  const { size } = remote;
  checkSize(size, settings.maxSize);
  const draft = await stage.begin(remote);
  const digest = file.checksum && new Digest(file.checksum);
  const count = startProgress(settings, size, draft.written.total);

  const drain = (chunks: Chunks, position: number): Promise<void> =>
    draft.writing(position, async (writer) => {
      try {
        for (let chunk; (chunk = await chunks.next()); position += chunk.length) {
          digest?.offer(position, chunk);
          const backpressure = writer.write(chunk);
          count(chunk.length);
          if (backpressure) await backpressure;
          scope.throwIfAborted();
        }
      } finally {
        await chunks.close();
      }
    });

  if (size === undefined || (connections === 1 && draft.written.total === 0)) {
    await drain(limited(remote.content(), undefined, settings.maxSize), 0);
  } else {
    // A server that ignores ranges would send the start of the file again for every gap.
    const gaps = remote.ignoresRanges
      ? [{ from: draft.written.endOf(0), end: size }]
      : draft.written.gaps(0, size);
    const segments = new Segments(remote, (transfer) => drain(transfer, transfer.position));
    await segments.fetch(gaps, remote.seekable ? connections : 1);
  }
  const length = size ?? draft.written.total;
  assert.equal(draft.written.endOf(0), length, 'The download has a hole');
  const checksum = await digest?.verify(draft.handle, length, scope);
  scope.throwIfAborted();
  const path = await stage.commit(draft);
  return new SavedFile(remote.info, { path, size: length, checksum }, file.destination === undefined);
}

/** Nothing has reached the caller yet, so where one version can't be completed, another is started. */
async function saveAnyVersion(call: Call, file: FileSettings, stage: Stage): Promise<DownloadedFile> {
  const retry = new Retry(call.settings);
  const missing = stage.missing() ?? (file.connections > 1 ? { from: 0, end: Infinity } : undefined);
  let remote = await (missing
    ? Remote.openRange(call, retry, missing.from, missing.end)
    : Remote.open(call, retry));
  // A piece of another version is no start for anything.
  if (stage.missing() && remote.info.status === 206 && !stage.holds(remote)) {
    remote.discard();
    remote = await Remote.open(call, retry);
  }
  for (let { connections } = file, restarts = 0; ; connections = 1) {
    try {
      return await save(call, file, stage, remote, connections);
    } catch (error) {
      remote.discard();
      const { used, unproven } = remote.rejoiner;
      const badRanges =
        (used && error instanceof ResponseError && !isPassing(error)) ||
        (unproven && error instanceof SourceChangedError);
      // Falling back to one connection costs no try.
      if (!(badRanges && connections > 1)) {
        const curable =
          badRanges ||
          error instanceof SourceChangedError ||
          ((!remote.resumable || remote.decoding) && isPassing(error));
        const allowed = isRepeatable(call.request) && restarts++ < call.settings.retries;
        await retry.after(error, call.scope, curable && allowed);
      }
      retry.startOver();
      remote = await Remote.openWhole(call, retry);
    }
  }
}

export async function downloadFor(
  owner: Owner,
  url: string | URL,
  options: DownloadOptions = {},
): Promise<DownloadedFile> {
  const target = parseTarget(url);
  const settings = httpSettings(options, owner);
  const file = fileSettings(options);
  return runCall(firstRequest(target, settings, options.body), settings, async (call) => {
    const stage = await openStage(call, file);
    try {
      return await saveAnyVersion(call, file, stage);
    } catch (error) {
      await stage.abandon(error instanceof ChecksumError).catch(ignore);
      throw error;
    }
  });
}
