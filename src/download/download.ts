// download(): brings one version of a remote file to disk, and starts over where it must.
import { ignore } from '../base/abort.js';
import type { Chunks } from '../base/chunks/chunks.js';
import { checkSize, limited } from '../base/chunks/size-limit.js';
import { ChecksumError, ConnectionError, ResponseError, SourceChangedError } from '../base/errors.js';
import { runCall, type Call } from '../http/call.js';
import { startProgress } from '../http/progress.js';
import { firstRequest } from '../http/request.js';
import { askedWait, isTransient } from '../http/retry.js';
import { httpSettings, type Owner } from '../http/settings.js';
import { parseTarget } from '../http/url.js';
import { RemoteOpener } from '../range/remote/first-request.js';
import { ParallelRanges, rangesToFetch, type RangeSink } from './parallel/parallel-ranges.js';
import { SpoiledBytesError } from '../range/remote/range-errors.js';
import { isRangeable, isRepeatable, type RemoteFile } from '../range/remote/remote-file.js';
import { Digest } from './checksum.js';
import { directoryPlace } from './directory.js';
import { SavedFile, type DownloadedFile } from './downloaded-file.js';
import { fileSettings, type DownloadOptions, type FileSettings } from './options.js';
import { blameCallersPath, destinationPlace } from './place.js';
import { ResumableStaging } from './resumable-staging.js';
import { sourceHash } from './resume-state.js';
import { PrivateStaging, type Staging } from './staging.js';

async function openStaging(call: Call, file: FileSettings): Promise<Staging> {
  const { destination, directory, resume } = file;
  const path = destination ?? directory;
  if (path === undefined) return PrivateStaging.open(file, undefined);
  try {
    const place = await (destination
      ? destinationPlace(destination)
      : directoryPlace(path, sourceHash(call.request.target, resume?.key)));
    const resumable = resume && (await ResumableStaging.open(place, resume.key, call));
    return resumable ?? (await PrivateStaging.open(file, place));
  } catch (error) {
    throw blameCallersPath(error, path);
  }
}

/** Brings one version of the file to the staging file, and commits it. */
async function save(
  { settings, scope }: Call,
  file: FileSettings,
  staging: Staging,
  remote: RemoteFile,
  connections: number,
): Promise<DownloadedFile> {
  const { size } = remote;
  checkSize(size, settings.maxSize);
  const partial = await staging.begin(remote);
  const digest = file.checksum && new Digest(file.checksum);
  const inOneGo = size === undefined || (connections === 1 && partial.written.total === 0);
  const missing = inOneGo ? [] : rangesToFetch(partial.written, size);
  const atHand = inOneGo ? 0 : missing.reduce((left, { from, end }) => left - (end - from), size);
  const count = startProgress(settings, size, atHand);
  const sink: RangeSink = {
    readBack: (range) => partial.readBack(range),
    writing: (work) =>
      partial.writing((writer) =>
        work((position, chunk) => {
          scope.throwIfAborted();
          digest?.offer(position, chunk);
          const backpressure = writer.write(position, chunk);
          count(chunk.length);
          return backpressure;
        }),
      ),
  };
  if (inOneGo) await writeInOrder(limited(remote.content(), undefined, settings.maxSize), sink);
  else await new ParallelRanges(remote, sink, missing, connections).fetch(partial.written);

  const length = size ?? partial.written.total;
  if (partial.written.endOf(0) !== length)
    throw new Error('The download has a hole, which is a bug in chunked-io');
  const checksum = await digest?.verify(partial.handle, length, scope);
  scope.throwIfAborted();
  const path = await staging.commit(partial, remote.info.filename);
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

/** What went wrong with one version, as far as it decides what to do next. */
type Setback =
  /** The bytes so far can't be trusted. */
  | 'rejected bytes'
  /** The server turned down a further request, and might take a plain one. */
  | 'refused range'
  /** The reply broke off, and only a new one from the start can replace it. */
  | 'unresumable break'
  | 'final';

function setbackOf(error: unknown, remote: RemoteFile, shortcut: Shortcut, retries: number): Setback {
  const { requests, version, resumable, decoding } = remote;
  if (error instanceof SourceChangedError || error instanceof SpoiledBytesError) return 'rejected bytes';
  // Under a weak ETag, the checksum is what vouches for a join.
  const joined = requests.used || shortcut === 'saved bytes';
  if (error instanceof ChecksumError) return joined && version.validator?.weak ? 'rejected bytes' : 'final';
  if (error instanceof ResponseError && requests.used) {
    const lasting = !isTransient(error) || (shortcut === 'connections' && askedWait(error) === undefined);
    if (lasting) return 'refused range';
  }
  // Extra connections may be why others broke, on a server that drops the older one.
  if (
    error instanceof ConnectionError &&
    shortcut === 'connections' &&
    requests.worked &&
    requests.used &&
    retries > 0
  )
    return 'refused range';
  return isTransient(error) && (!resumable || decoding) ? 'unresumable break' : 'final';
}

/** What a try relies on beyond one plain request. Doing without it costs none of the `retries`. */
type Shortcut = 'saved bytes' | 'connections' | undefined;

/** Nothing has reached the caller yet, so where one version can't be completed, another is started. */
async function saveAnyVersion(call: Call, file: FileSettings, staging: Staging): Promise<DownloadedFile> {
  const opener = new RemoteOpener(call, {
    name: file.directory ? undefined : (file.destination ?? file.extension),
    checksummed: file.checksum?.expected !== undefined,
  });
  const spread = file.connections > 1 && isRangeable(call.request);
  const resumption = await staging.missing();
  const first = resumption ?? (spread ? { wanted: { from: 0, end: Infinity } } : undefined);
  let remote = await (first ? opener.range(first) : opener.whole());
  // A range of another version is no start for anything.
  if (remote.firstSpan.from > 0 && !staging.holds(remote)) {
    remote.discard();
    remote = await opener.whole();
  }
  let shortcut: Shortcut = staging.holds(remote) ? 'saved bytes' : spread ? 'connections' : undefined;
  for (let { connections } = file, restarts = 0; ; connections = 1, shortcut = undefined) {
    try {
      return await save(call, file, staging, remote, connections);
    } catch (error) {
      remote.discard();
      const setback = setbackOf(error, remote, shortcut, call.settings.retries);
      if (setback === 'rejected bytes' || error instanceof ChecksumError) await staging.discard();
      if (setback === 'final' || !isRepeatable(call.request)) throw error;
      if (!shortcut || setback === 'unresumable break') {
        const chance = restarts++ < call.settings.retries ? 'transient' : 'none';
        await opener.retry.after(error, call.scope, chance);
      }
      opener.retry.startOver();
      remote = await opener.withoutRanges();
    }
  }
}

export async function downloadFor(
  owner: Owner,
  url: string | URL,
  options: DownloadOptions = {},
): Promise<DownloadedFile> {
  const target = parseTarget(url);
  const settings = httpSettings(options, owner, true);
  const file = fileSettings(options);
  return runCall(firstRequest(target, settings, options.body), settings, async (call) => {
    const staging = await openStaging(call, file);
    try {
      const saved = await saveAnyVersion(call, file, staging);
      settings.events.end();
      return saved;
    } catch (error) {
      await staging.abandon().catch(ignore);
      throw error;
    }
  });
}
