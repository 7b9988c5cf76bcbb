// download(): brings one version of a remote file to disk, and starts over where it must.
import { ignore } from '../base/abort.js';
import { runCall, type Call } from '../http/call.js';
import type { Cause } from '../http/events.js';
import { firstRequest } from '../http/request.js';
import { httpSettings, type Owner } from '../http/settings.js';
import { parseTarget } from '../http/url.js';
import { RemoteOpener } from '../range/remote/first-request.js';
import { isRangeable } from '../range/remote/remote-file.js';
import { FINDINGS } from '../recovery/findings.js';
import type { Shortcut } from '../recovery/terms.js';
import { directoryPlace } from './directory.js';
import type { DownloadedFile } from './downloaded-file.js';
import { fileSettings, type DownloadOptions, type FileSettings } from './options.js';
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
    const resumable = resume && (await ResumableStaging.open(place, resume.key, call));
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

/** Nothing has reached the caller yet, so where one version can't be completed, another is started. */
async function saveAnyVersion(call: Call, file: FileSettings, staging: Staging): Promise<DownloadedFile> {
  const { request, settings, scope } = call;
  const opener = new RemoteOpener(call, {
    name: file.directory ? undefined : (file.destination ?? file.extension),
    checksummed: file.checksum?.expected !== undefined,
  });
  const { recovery, tries } = opener;
  if (file.resume && staging instanceof PrivateStaging) recovery.note('state locked');
  const spread = file.connections > 1 && isRangeable(request);
  const resumption = await staging.missing();
  const first = resumption ?? (spread ? { wanted: { from: 0, end: Infinity } } : undefined);
  let remote = await (first ? opener.range(first) : opener.whole());
  // A range of another version can't be continued from the saved bytes, nor from nothing.
  if (remote.firstSpan.from > 0 && !staging.holds(remote)) {
    remote.discard();
    remote = await opener.whole();
  }
  if ((file.resume || file.connections > 1) && (!remote.seekable || remote.size === undefined))
    recovery.note(remote.obstacle);
  let shortcut: Shortcut = staging.holds(remote) ? 'saved bytes' : spread ? 'connections' : 'none';
  let cause: Cause =
    FINDINGS[!resumption ? 'state unusable' : remote.resumable ? 'other version' : remote.obstacle];
  for (let { connections } = file, restarts = 0; ; connections = 1, shortcut = 'none') {
    try {
      if (staging.holds(remote)) settings.events.resume(staging.size);
      else await throwAway(staging, cause, call);
      return await saveVersion(call, { ...file, connections }, staging, remote);
    } catch (error) {
      remote.discard();
      scope.throwIfAborted();
      const ruling = recovery.rule(
        error,
        { role: 'download', shortcut, retries: settings.retries, restarts },
        tries,
      );
      cause = ruling;
      if (ruling.discard) await throwAway(staging, cause, call);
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
