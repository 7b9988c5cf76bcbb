// Keeps a login page from replacing a file. A session that has run out, or a captive portal, answers any
// request with HTML and status 200, which would pass for the file's new version.
import { ChecksumError, SourceChangedError } from '../base/errors.js';
import type { FetchCall } from '../http/call.js';
import { describe } from '../http/url.js';
import type { RemoteFile } from '../range/remote/remote-file.js';
import type { DownloadedFile } from './downloaded-file.js';
import type { FileSettings } from './options.js';
import { saveVersion } from './save-version.js';
import { PrivateStaging, type Staging } from './staging/staging.js';

function refusal({ target }: RemoteFile, { savedFiles }: Staging): SourceChangedError {
  const way =
    savedFiles.length > 0 ? `delete ${savedFiles.join(' and ')}, and download it again` : 'download it again';
  return new SourceChangedError(
    `${describe(target)} now sends an HTML page in place of the file, as a login page or a captive portal does. ` +
      `If that page is the file's new version, ${way}`,
  );
}

/** Saves an HTML reply that came in place of other bytes only if `checksum` vouches for it. Until then, those stay. */
export async function saveIfVouchedFor(
  call: FetchCall,
  file: FileSettings,
  staging: Staging,
  page: RemoteFile,
): Promise<DownloadedFile> {
  if (file.checksum?.expected === undefined) throw refusal(page, staging);
  const apart = await PrivateStaging.open(file, staging.place);
  try {
    return await saveVersion(call, { ...file, connections: 1 }, apart, page);
  } catch (error) {
    await apart.abandon();
    throw error instanceof ChecksumError && !call.callbacks.threw(error) ? refusal(page, staging) : error;
  }
}
