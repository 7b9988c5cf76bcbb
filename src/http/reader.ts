import type { Scope } from '../chunked-io/abort.js';
import type { ReaderSettings } from '../chunked-io/options.js';
import { Plan, type Origin } from '../chunked-io/plan.js';
import { checkSize, observed, type Chunks } from '../chunked-io/sources/chunks.js';
import type { Ranges } from '../chunked-io/sources/ranges.js';
import { ClosedError } from '../errors.js';
import { startProgress } from './progress.js';
import type { Call } from './call.js';
import type { Remote } from './remote.js';

const DROPPED = new ClosedError('The reader was dropped');

/** Ends the requests of a reader that was dropped unclosed, once it has been collected. */
const dropped = new FinalizationRegistry<Scope>((scope) => scope.abort(DROPPED));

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
  { settings: http, scope }: Call,
  reader: ReaderSettings,
): Plan {
  checkSize(size, http.maxSize);
  dropped.register(remote, scope);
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
