import { ChunkedIO } from '../chunked-io/chunked-io.js';
import { readerSettings, type ChunkedIOOptions } from '../chunked-io/options.js';
import { runCall } from '../http/call.js';
import type { HttpOptions, ResponseInfo } from '../http/options.js';
import { remotePlan } from '../http/reader.js';
import { Remote } from '../http/remote.js';
import { firstRequest } from '../http/request.js';
import { Retry } from '../http/retry.js';
import { httpSettings, type Owner } from '../http/settings.js';
import { parseTarget } from '../http/url.js';

/** The options of {@link open}: those of HTTP, and those of a reader but for the two that the server sets. */
export interface OpenOptions extends HttpOptions, Omit<ChunkedIOOptions, 'size' | 'data'> {}

export async function openFor(
  owner: Owner,
  url: string | URL,
  options: OpenOptions = {},
): Promise<ChunkedIO<ResponseInfo>> {
  const target = parseTarget(url);
  const settings = httpSettings(options, owner);
  const reader = readerSettings(options, owner.signals);
  return runCall(firstRequest(target, settings, options.body), settings, async (call) => {
    const remote = await Remote.open(call, new Retry(settings));
    call.scope.throwIfAborted();
    const plan = remotePlan({ remote, from: 0, size: remote.size, chunks: remote.content() }, call, reader);
    return new ChunkedIO<ResponseInfo>(plan, { data: remote.info });
  });
}
