// open(): a reader on a remote file.
import { integer } from '../base/arguments.js';
import { ChunkedIO } from '../chunked-io/chunked-io.js';
import { verifyingSettings, type ChunkedIOOptions, type ReaderChecksum } from '../chunked-io/options.js';
import { FetchCall, type Owner } from '../http/call.js';
import type { HttpOptions, ResponseInfo } from '../http/options.js';
import { httpSettings } from '../http/settings.js';
import { RemoteOpener } from '../range/remote/first-request.js';
import type { RemoteFile } from '../range/remote/remote-file.js';
import { remoteReaderSetup, type RemoteSection } from '../range/remote/remote-reader.js';

/** The options of {@link open}: those of HTTP, and those of a reader but for the two that the server sets. */
export interface OpenOptions extends HttpOptions, Omit<ChunkedIOOptions, 'size' | 'data'> {
  /**
   * The first request asks only for this many bytes, from the end if negative, and they are kept for the
   * reads that follow. The reader still covers the whole file. A negative one needs `rewindable`.
   */
  probe?: number | undefined;
}

function probeLength({ probe = 0 }: OpenOptions, rewindable: boolean): number {
  if (integer('probe', probe, -Infinity) >= 0 || rewindable) return probe;
  throw new TypeError(
    `A negative probe needs a rewindable reader, got probe: ${probe} and rewindable: false`,
  );
}

/** The whole file as a reader sees it, starting with whatever the first reply holds. */
function sectionOf(remote: RemoteFile, probe: number): RemoteSection {
  const { size, firstSpan } = remote;
  if (probe === 0 || remote.startsWhole) return { remote, from: 0, size, chunks: remote.content() };
  const probed = { from: firstSpan.from, end: firstSpan.end as number };
  return { remote, from: 0, size, chunks: remote.probedBytes(), probed };
}

export async function openFor(
  owner: Owner,
  url: string | URL,
  options: OpenOptions & ReaderChecksum = {},
): Promise<ChunkedIO<ResponseInfo>> {
  const settings = httpSettings(options, owner);
  const reader = verifyingSettings(options, owner);
  const probe = probeLength(options, reader.rewindable);
  const call = new FetchCall('reader', { url, body: options.body }, settings, owner);
  return call.run(async () => {
    const opener = new RemoteOpener(call, { trust: reader.appendOnly ? 'append-only' : undefined });
    const remote = await (probe === 0 ? opener.whole() : opener.probe(probe));
    call.scope.throwIfAborted();
    const setup = remoteReaderSetup(sectionOf(remote, probe), call, reader);
    return new ChunkedIO<ResponseInfo>(setup, { data: remote.info });
  });
}
