// A part of a remote file.
import { ignore } from '../base/waiting/abort.js';
import type { ResponseError } from '../base/errors.js';
import type { Extent } from '../base/extents.js';
import type { ReaderSettings } from '../chunked-io/options.js';
import { ReaderSetup } from '../chunked-io/reader-setup.js';
import type { FetchCall } from '../http/call.js';
import { replyInfoOf } from '../http/headers/response-info.js';
import type { ResponseInfo } from '../http/options.js';
import { startProgress } from '../http/progress.js';
import { parseTarget } from '../http/url.js';
import { sourceChanged } from '../recovery/range-errors.js';
import { cutTo } from './bounds.js';
import { readThrough } from './read-through.js';
import { isUnsatisfiable, unsatisfiedTotal } from './verify/content-range.js';
import { RemoteOpener } from './remote/first-request.js';
import type { RemoteFile } from './remote/remote-file.js';
import { remoteReaderSetup } from './remote/remote-reader.js';
import { confirmsIfRange } from './verify/validators.js';

export interface RemotePart {
  readonly setup: ReaderSetup;
  readonly info: ResponseInfo;
}

/** The caller's own `If-Range` says which version the offsets are of. Servers answer a stale one with the new file. */
function checkIfRange({ request }: FetchCall, info: ResponseInfo): void {
  const ifRange = request.headers['if-range'];
  if (ifRange !== undefined && !confirmsIfRange(info, ifRange))
    throw sourceChanged(
      request.target,
      "it is no longer the version that the caller's If-Range names",
      'head',
    );
}

/** After a 416, all that is known is the file's length. The part is empty if it starts right there. */
function emptyPart(
  error: ResponseError,
  call: FetchCall,
  wanted: Extent,
  reader: ReaderSettings,
): RemotePart {
  const { status, headers, url } = error;
  const total = unsatisfiedTotal(headers.get('content-range')) ?? (wanted.from > 0 ? undefined : 0);
  if (total === undefined || cutTo(total, wanted).from < total) throw error;
  const info = replyInfoOf({
    status,
    headers: Object.fromEntries(headers),
    request: { target: parseTarget(url) },
  });
  checkIfRange(call, info);
  startProgress(call, 0);
  const nothing = { next: async () => null, close: ignore };
  return {
    info,
    setup: ReaderSetup.ofChunks(
      nothing,
      { ...reader, size: 0 },
      { collectable: true, onEnd: (failure) => call.end(failure) },
    ),
  };
}

async function setupOf(
  remote: RemoteFile,
  call: FetchCall,
  wanted: Extent,
  reader: ReaderSettings,
): Promise<ReaderSetup> {
  // A range with an unknown total is known to reach as far as it goes.
  const known = remote.decoding ? undefined : (remote.size ?? remote.firstSpan.end);
  if (known === undefined) {
    if (wanted.from !== 0) remote.report('reads through');
    const found = await readThrough(remote.content(), wanted, reader);
    return remoteReaderSetup({ remote, from: 0, ...found, seekable: false }, call, reader);
  }
  const { from, end } = cutTo(known, wanted);
  return remoteReaderSetup(
    { remote, from, size: end - from, chunks: remote.firstBytes(from, end) },
    call,
    reader,
  );
}

export async function remotePart(
  call: FetchCall,
  wanted: Extent,
  reader: ReaderSettings,
): Promise<RemotePart> {
  let remote: RemoteFile;
  try {
    remote = await new RemoteOpener(call, { trust: reader.appendOnly ? 'append-only' : undefined }).range({
      wanted,
    });
  } catch (error) {
    if (!isUnsatisfiable(error) || call.callbacks.threw(error)) throw error;
    return emptyPart(error, call, wanted, reader);
  }
  checkIfRange(call, remote.info);
  return { info: remote.info, setup: await setupOf(remote, call, wanted, reader) };
}
