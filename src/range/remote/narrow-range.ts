// Trades a first reply that starts far too early for a closed range, now that the file's size is known.
import type { AbortScope } from '../../base/waiting/abort.js';
import { ClosedError } from '../../base/errors.js';
import type { Extent } from '../../base/extents.js';
import { raceFirstReply, type RacingReply } from '../../scheduler/race-first-reply.js';
import { RequestStatus } from '../../base/waiting/request-status.js';
import type { RangeRequest } from '../verify/judge-reply.js';
import type { RemoteFile } from './remote-file.js';

/** Up to here, reading on in an open reply is quicker than a new request. */
const NEAR = 256 * 1024;

const UNNEEDED = new ClosedError('The range is no longer needed');

export interface Narrowing {
  /** A negative `from` counts from the end. */
  readonly wanted: Extent;
  /** The bytes before `wanted` will never be read. */
  readonly maySkip: boolean;
  ask(asked: RangeRequest, scope: AbortScope, status: RequestStatus): Promise<RemoteFile>;
}

/** The first reply on its way to `position`. `skipping` is the last step that it was asked to take. */
function headingFor(position: number, remote: RemoteFile): RacingReply & { skipping?: Promise<unknown> } {
  let open = true;
  return {
    resumable: remote.resumable,
    get open() {
      return open;
    },
    get distance() {
      return position - remote.firstSpan.from;
    },
    async readOn() {
      const outcome = await (this.skipping = remote.skipChunk(position));
      if (outcome === 'ended') open = false;
      return outcome === 'reached';
    },
    giveUp() {
      remote.discard();
      remote.report('blocks a request');
    },
  };
}

/** A first reply whose start must not be skipped serves as it is, should the range be slow. */
const AS_IT_IS: ReturnType<typeof headingFor> = {
  open: true,
  resumable: false,
  distance: 0,
  readOn: async () => true,
  giveUp() {},
};

/** Resolves with whichever of the two is the better start, and closes the other. */
export async function narrowRange(remote: RemoteFile, narrowing: Narrowing): Promise<RemoteFile> {
  const { size, firstSpan, version, recovery } = remote;
  const { wanted, maySkip } = narrowing;
  if (size === undefined || recovery.known.ranges === 'none') return remote;
  const range = { from: wanted.from < 0 ? size + wanted.from : wanted.from, end: size };
  if (range.from - firstSpan.from <= NEAR || range.from >= size) return remote;
  const scope = remote.scope.child();
  const status = new RequestStatus('speculative');
  const asking = narrowing.ask({ range, wanted: range, anchored: false, size, version }, scope, status);
  const first = maySkip ? headingFor(range.from, remote) : AS_IT_IS;
  const outcome = asking.then(() => 'answered' as const);
  if ((await raceFirstReply({ outcome, status }, first, remote.deadline)) === 'first reply') {
    scope.abort(UNNEEDED);
    recovery.note('slow answer');
    return remote;
  }
  try {
    const narrower = await asking;
    remote.discard();
    if (narrower.firstSpan.from === 0) recovery.note('range ignored');
    return narrower;
  } catch (error) {
    const growing = version.trust === 'append-only';
    await recovery.recover(error, { role: 'narrower range', growing }, remote.scope);
    await first.skipping;
    return remote;
  }
}
