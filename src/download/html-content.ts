// Tells HTML from other content by its first bytes, whatever the server calls it.
import { OVERLAP } from '../base/chunks/overlap.js';
import type { RemoteFile } from '../range/remote/remote-file.js';

/** The tags that an HTML file starts with, after any byte-order mark and XML declaration. */
const HTML_START =
  /^\s*(<\?xml[^>]*>\s*)?<(!doctype\s+html|!--|(html|head|body|meta|title|script|style|link|iframe|div|table|font|h1|br|[abp])[\s>/])/i;

/** Bytes that end before their first tag does, and so may yet prove to be HTML. */
const UNFINISHED_START = /^\s*(<\?xml[^>]*>\s*)?(<[^>]*)?$/;

/** Without its zeros, the ASCII of UTF-16 reads as it does in any other encoding. */
const asAscii = (start: Buffer): string =>
  start.toString('latin1', 0, OVERLAP).replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)|\0/g, '');

/** What is known of a file's earlier version. `mislabelled` bytes were called `text/html`, and are something else. */
export type EarlierContent = 'may be html' | 'mislabelled' | 'not html';

export function earlierContent(start: Buffer, labelledHtml: boolean): EarlierContent {
  const text = asAscii(start);
  if (HTML_START.test(text) || (labelledHtml && UNFINISHED_START.test(text))) return 'may be html';
  return labelledHtml ? 'mislabelled' : 'not html';
}

/** Whether a new version is an HTML page where the earlier one was not. It may peek at the content. */
export async function mayBeLoginPage(remote: RemoteFile, earlier: EarlierContent): Promise<boolean> {
  if (!remote.version.html || earlier === 'may be html') return false;
  return earlier === 'not html' || HTML_START.test(asAscii(await remote.peekContent(OVERLAP)));
}
