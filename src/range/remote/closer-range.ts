// Trades a first reply that starts far too early for a closed range, now that the file's size is known.
import { AbortScope, ignore, sleep } from '../../base/abort.js';
import { ClosedError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import type { Question } from './judge-reply.js';
import type { RemoteFile } from './remote-file.js';

/** Up to here, reading on in an open reply is quicker than a new request. */
const NEAR = 256 * 1024;
/** How long the range may go unanswered before the first reply is read on, and how long that may then take. */
const PATIENCE = 700;

const UNNEEDED = new ClosedError('The range is no longer needed');

export interface Closer {
  /** A negative `from` counts from the end. */
  readonly wanted: Extent;
  /** The bytes before `wanted` will never be read. */
  readonly maySkip: boolean;
  ask(question: Question, scope: AbortScope): Promise<RemoteFile>;
}

/** Resolves as the first of `outcomes` does, or with `'late'` once the patience has run out. */
async function inTime<T>(...outcomes: Promise<T>[]): Promise<T | 'late'> {
  const timer = new AbortScope();
  try {
    return await Promise.race([...outcomes, sleep(PATIENCE, timer).then(() => 'late' as const)]);
  } finally {
    timer.abort(UNNEEDED);
  }
}

/** Resolves with whichever of the two is the better start, and closes the other. */
export async function closeIn(remote: RemoteFile, closer: Closer): Promise<RemoteFile> {
  const { size, firstSpan, version, recovery } = remote;
  const { wanted, maySkip } = closer;
  if (size === undefined || recovery.known.ranges === 'none') return remote;
  const range = { from: wanted.from < 0 ? size + wanted.from : wanted.from, end: size };
  if (range.from - firstSpan.from <= NEAR || range.from >= size) return remote;
  const scope = new AbortScope();
  remote.scope.onAbort((reason) => scope.abort(reason));
  const asking = closer.ask({ range, wanted: range, anchored: false, size, version }, scope);
  const answered = asking.catch(ignore).then(() => 'answered' as const);
  let outcome: 'answered' | 'read through' | 'late' = await inTime(answered);
  let skipping: Promise<'read through'> | undefined;
  // A server with one worker can't answer while the first reply is unread. So that is read on meanwhile,
  // and dropped if this takes long too.
  if (outcome === 'late' && maySkip) {
    skipping = remote.skipTo(range.from).then(() => 'read through');
    outcome = await (remote.resumable
      ? inTime<'answered' | 'read through'>(answered, skipping)
      : Promise.race([answered, skipping]));
    if (outcome === 'late') {
      remote.discard();
      remote.report('blocks a request');
      outcome = await answered;
    }
  }
  if (outcome !== 'answered') {
    scope.abort(UNNEEDED);
    recovery.note('slow answer');
    return remote;
  }
  try {
    const closerFile = await asking;
    remote.discard();
    if (closerFile.firstSpan.from === 0) recovery.note('range ignored');
    return closerFile;
  } catch (error) {
    await recovery.recover(error, { role: 'closer range' }, remote.scope);
    await skipping;
    return remote;
  }
}
