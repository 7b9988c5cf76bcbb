import { underSignals } from '../chunked-io/abort.js';
import type { ReaderSettings } from '../chunked-io/options.js';
import { Plan, type Origin } from '../chunked-io/plan.js';
import { observed, tooLarge, type Chunks } from '../chunked-io/sources/chunks.js';
import type { Ranges } from '../chunked-io/sources/ranges.js';
import { ClosedError } from '../errors.js';
import { startProgress } from './progress.js';
import type { Call, Remote } from './remote.js';
import type { Request } from './request.js';
import type { HttpSettings } from './settings.js';

const FINISHED = new ClosedError('The call has ended');

const dropped = new FinalizationRegistry<AbortController>((controller) => controller.abort(FINISHED));

/**
 * Runs the requests of one call under the caller's signals. If `work` fails, they are all ended. What it
 * leaves open on success belongs to its result, and is ended when that has been dropped and collected.
 */
export async function runCall<T>(
  request: Request,
  settings: HttpSettings,
  work: (call: Call) => Promise<T>,
): Promise<T> {
  try {
    return await underSignals(settings.signals, async (controller) => {
      const call = { request, settings, signal: controller.signal };
      try {
        const result = await work(call);
        dropped.register(call, controller);
        return result;
      } catch (error) {
        controller.abort(FINISHED);
        throw error;
      }
    });
  } catch (error) {
    request.body?.close?.();
    throw error;
  }
}

/** The stretch of a remote file that a reader shows. */
export interface RemoteStretch {
  readonly remote: Remote;
  readonly from: number;
  readonly size: number | undefined;
  /** Its bytes, which are already on their way. */
  readonly chunks: Chunks;
  /** False where its offsets are not the file's own. */
  readonly seekable?: boolean;
}

/** Plans a reader that jumps by `Range` where the server allows, and reads through where it doesn't. */
export function remotePlan(
  { remote, from, size, chunks, seekable = remote.seekable }: RemoteStretch,
  http: HttpSettings,
  reader: ReaderSettings,
): Plan {
  if (size !== undefined && size > http.maxSize) throw tooLarge(size, http.maxSize);
  const count = startProgress(http, size);
  const counted = (source: Chunks): Chunks =>
    http.onProgress ? observed(source, (chunk) => count(chunk.length)) : source;
  const origin: Origin = { charset: remote.info.charset, collectable: true };
  if (!size || !seekable) return Plan.ofChunks(counted(chunks), { ...reader, size }, origin);
  const ranges: Ranges = {
    size,
    get jumps() {
      return !remote.ignoresRanges;
    },
    first: counted(chunks),
    open: (first, last) => counted(remote.bytes(from + first, from + last + 1)),
  };
  return Plan.ofRanges(ranges, reader, origin);
}
