// Puts a reader on a remote file.
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { observed, type Chunks } from '../../base/chunks/chunks.js';
import { Overlap } from '../../base/chunks/overlap.js';
import { spoiledBy } from '../../recovery/range-errors.js';
import type { Ranges, Setback } from '../../scheduler/ranges.js';
import { checkSize } from '../../base/chunks/size-limit.js';
import { ClosedError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { KeptTail } from '../../chunked-io/local-source.js';
import type { ReaderSettings } from '../../chunked-io/options.js';
import { ReaderSetup, type ReaderOrigin } from '../../chunked-io/reader-setup.js';
import type { FetchCall } from '../../http/call.js';
import { startProgress } from '../../http/progress.js';
import type { RemoteFile } from './remote-file.js';
import { Transfer } from './transfer.js';

/** A request and its reply's head take about as long as this many bytes do. */
const LEAST_RANGE = 2048;

const DROPPED = new ClosedError('The reader was dropped');

/** Ends the requests of a reader that was dropped unclosed, once it has been collected. */
const dropped = new FinalizationRegistry<AbortScope>((scope) => scope.abort(DROPPED));

/** The section of a remote file that a reader shows. */
export interface RemoteSection {
  readonly remote: RemoteFile;
  readonly from: number;
  readonly size: number | undefined;
  /** Its bytes, which are already on their way or have all come. */
  readonly chunks: Chunks | KeptTail;
  /** Set where those are only this part of them. */
  readonly probed?: Extent | undefined;
  /** False where its offsets are not the file's own. */
  readonly seekable?: boolean;
}

/** Sets up a reader that jumps by `Range` where the server allows, and reads through where it doesn't. */
export function remoteReaderSetup(
  section: RemoteSection,
  call: FetchCall,
  reader: ReaderSettings,
): ReaderSetup {
  const { remote, from, size, chunks, probed, seekable = remote.seekable } = section;
  const { settings: http, scope } = call;
  const foundByReading = section.seekable === false;
  checkSize(size, http.maxSize);
  // `requests` is collected once the reader and all its transfers are, since no socket refers to it.
  dropped.register(remote.requests, scope);
  call.noteOpenReader();
  const count = startProgress(call, size);
  const onChunk = http.onProgress && ((chunk: Buffer) => count(chunk.length));
  let readsThrough = false;
  const report = (setback: Setback): void => {
    if (setback !== 'reads through' || !readsThrough) remote.report(setback);
    readsThrough ||= setback === 'reads through';
  };
  const origin: ReaderOrigin = {
    charset: remote.info.charset,
    cut: {
      start: from > 0 || foundByReading,
      end: foundByReading || from + (size ?? 0) < (remote.size ?? 0),
    },
    collectable: true,
    onEnd: (failure) => call.end(failure),
    onReadThrough: () => report('reads through'),
  };
  // A tail is read in place, so that it is not cached twice. All of it has come by now.
  if ('kind' in chunks) {
    if (size) count(size);
    return ReaderSetup.ofLocal(chunks, 0, size as number, reader, origin);
  }
  if (!size || !seekable) {
    if (reader.connections > 1 && size !== 0) report('reads through');
    return ReaderSetup.ofChunks(onChunk ? observed(chunks, onChunk) : chunks, { ...reader, size }, origin);
  }
  const ranges: Ranges = {
    size,
    get jumps() {
      return remote.seekable;
    },
    get inDoubt() {
      return remote.recovery.sawChange;
    },
    get mayRefuseAgain() {
      return remote.recovery.mayRefuseAgain;
    },
    isFinal: (error) => !remote.seekable || remote.recovery.isFinal(error),
    spoiledBy(error) {
      const bytes = spoiledBy(error);
      return bytes && { from: bytes.from - from, end: bytes.end - from };
    },
    failed: () => remote.recovery.noteFailedRead(),
    get attemptsAllowed() {
      return remote.attemptsAllowed;
    },
    resumes: http.retries > 0 || Boolean(http.retryFor),
    cheapToAbandon: true,
    leastRange: LEAST_RANGE,
    overlap: remote.overlap,
    first: {
      chunks,
      ...(probed ?? { from: 0, end: size }),
      kind: probed ? 'probe' : 'whole',
      deadline: remote.deadline,
      onBreak: (listener) => void (chunks instanceof Transfer && (chunks.onBreak = listener)),
    },
    received: onChunk ?? ignore,
    open: (start, end, held) =>
      remote.bytes(from + start, from + end, held && new Overlap(from + held.from, held.bytes)),
    report,
    attempt: (start, end) => remote.attempt(from + start, from + end),
  };
  return ReaderSetup.ofRanges(ranges, { ...reader, connections: call.atMost(reader.connections) }, origin);
}
