// download(): sets up a call and its staging, and cleans up after a failure.
import { ignore } from '../base/waiting/abort.js';
import { FetchCall, type Owner } from '../http/call.js';
import { httpSettings } from '../http/settings.js';
import { directoryPlace } from './staging/directory.js';
import type { DownloadedFile } from './downloaded-file.js';
import { fileSettings, type DownloadCallOptions, type FileSettings } from './options.js';
import { fewAtOnce } from './staging/few-at-once.js';
import { blameCallersPath, destinationPlace } from './staging/place.js';
import { ResumableStaging } from './resume/resumable-staging.js';
import { sourceHash } from './resume/resume-state.js';
import { PrivateStaging, type Staging } from './staging/staging.js';
import { DownloadAttempts } from './download-attempts.js';

async function openStaging(call: FetchCall, file: FileSettings): Promise<Staging> {
  const { destination, directory, resume } = file;
  const path = destination ?? directory;
  if (path === undefined) return PrivateStaging.open(file, undefined);
  try {
    const place = await (destination
      ? destinationPlace(destination)
      : directoryPlace(path, sourceHash(call.request.target, resume?.key)));
    const resumable = resume && (await ResumableStaging.open(place, file, call));
    return resumable ?? (await PrivateStaging.open(file, place));
  } catch (error) {
    throw blameCallersPath(error, path);
  }
}

/** A download that may wait in line still tries its place first, but holds no descriptor while it waits. */
function openStagingToWait(call: FetchCall, file: FileSettings): Promise<Staging> {
  return fewAtOnce.through(call.scope, async () => {
    const staging = await openStaging(call, file);
    await staging.suspend().catch(async (error: unknown) => {
      await staging.abandon().catch(ignore);
      throw error;
    });
    return staging;
  });
}

export async function downloadFor(
  owner: Owner,
  url: string | URL,
  options: DownloadCallOptions = {},
): Promise<DownloadedFile> {
  const settings = httpSettings(options, owner);
  const file = fileSettings(options);
  const call = new FetchCall('download', { url, body: options.body }, settings, owner);
  return call.run(async () => {
    const staging = await (call.mayWaitInLine ? openStagingToWait : openStaging)(call, file);
    try {
      const saved = await new DownloadAttempts(call, file, staging).saveAny();
      call.end();
      return saved;
    } catch (error) {
      await staging.abandon().catch(ignore);
      throw error;
    }
  });
}
