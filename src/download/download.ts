// download(): brings one version of a remote file to disk, and starts over where it must.
import { ignore } from '../base/abort.js';
import { runCall, type Call } from '../http/call.js';
import type { Cause } from '../http/events.js';
import { httpSettings, type Owner } from '../http/settings.js';
import { RemoteOpener } from '../range/remote/first-request.js';
import type { RemoteFile } from '../range/remote/remote-file.js';
import { isRangeable } from '../range/remote/traits.js';
import { FINDINGS } from '../recovery/findings.js';
import { directoryPlace } from './directory.js';
import type { DownloadedFile } from './downloaded-file.js';
import { saveIfVouchedFor } from './login-page.js';
import { fileSettings, type DownloadCallOptions, type FileSettings } from './options.js';
import { blameCallersPath, destinationPlace } from './place.js';
import { ResumableStaging } from './resumable-staging.js';
import { sourceHash } from './resume-state.js';
import { saveVersion } from './save-version.js';
import { PrivateStaging, type Staging } from './staging.js';

async function openStaging(call: Call, file: FileSettings): Promise<Staging> {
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

async function throwAway(staging: Staging, cause: Cause, { settings }: Call): Promise<void> {
  if (staging.size === 0) return;
  settings.events.restart(cause, staging.size);
  await staging.discard();
}

/** Why the bytes of an earlier call can't be built on, should that be so. */
function whyNotResumed(staging: Staging, remote: RemoteFile, stateIsUsable: boolean): Cause {
  if (!stateIsUsable) return FINDINGS['state unusable'];
  if (!remote.resumable) return FINDINGS[remote.obstacle];
  return FINDINGS[staging.holds(remote) ? 'range ignored' : 'other version'];
}

/** Nothing has reached the caller yet, so where one version can't be completed, another is started. */
async function saveAnyVersion(call: Call, file: FileSettings, staging: Staging): Promise<DownloadedFile> {
  const { request, settings, scope } = call;
  const opener = new RemoteOpener(call, {
    name: file.directory ? undefined : (file.destination ?? file.extension),
    trust: file.checksum?.expected === undefined ? undefined : 'digest',
  });
  const { recovery, tries } = opener;
  if (file.resume && staging instanceof PrivateStaging) recovery.note('state locked');
  const spread = file.connections > 1 && isRangeable(request);
  const resumption = await staging.missing();
  const first = resumption ?? (spread ? { wanted: { from: 0, end: Infinity } } : undefined);
  let remote = await (first ? opener.range(first) : opener.whole());
  const wantsRanges = file.resume !== undefined || file.connections > 1;
  if (wantsRanges && (!remote.seekable || remote.size === undefined)) recovery.note(remote.obstacle);
  let cause = whyNotResumed(staging, remote, resumption !== undefined);
  let mayBeHtml = !resumption || staging.html;
  let digestFailedBefore = false;
  for (let { connections } = file, restarts = 0; ; connections = 1) {
    const sameVersion = staging.holds(remote);
    if (remote.version.html && !mayBeHtml && !sameVersion) {
      const saved = await saveIfVouchedFor(call, file, staging, remote);
      await throwAway(staging, cause, call);
      await staging.abandon();
      return saved;
    }
    mayBeHtml = remote.version.html === true;
    // Where Range is ignored, the saved bytes have to be fetched again in any case.
    const resumes = sameVersion && recovery.known.ranges !== 'none';
    const shortcut = resumes ? 'saved bytes' : spread && connections > 1 ? 'connections' : 'none';
    try {
      if (resumes) settings.events.resume(staging.size);
      else await throwAway(staging, cause, call);
      return await saveVersion(call, { ...file, connections }, staging, remote);
    } catch (error) {
      remote.discard();
      scope.throwIfAborted();
      const joinedOnDigest = remote.requests.joinedOnDigest || (resumes && staging.restsOnDigest);
      const attempt = {
        role: 'download',
        shortcut,
        retries: settings.retries,
        restarts,
        joinedOnDigest,
        digestFailedBefore,
      } as const;
      const ruling = recovery.rule(error, attempt, tries);
      cause = remote.resumable ? ruling : FINDINGS[remote.obstacle];
      digestFailedBefore ||= ruling.reason === 'checksum-mismatch';
      if (ruling.discard) await throwAway(staging, ruling, call);
      if (ruling.wait) restarts++;
      await ruling.follow(scope);
      tries.startOver();
      remote = await opener.whole();
    }
  }
}

export async function downloadFor(
  owner: Owner,
  url: string | URL,
  options: DownloadCallOptions = {},
): Promise<DownloadedFile> {
  const settings = httpSettings(options, owner, true);
  const file = fileSettings(options);
  return runCall(url, options.body, settings, async (call) => {
    const staging = await openStaging(call, file);
    try {
      const saved = await saveAnyVersion(call, file, staging);
      call.end();
      return saved;
    } catch (error) {
      await staging.abandon().catch(ignore);
      throw error;
    }
  });
}
