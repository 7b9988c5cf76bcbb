// Judges each `readAt` of a reader that is kept open, against what its store has done.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { now } from './time/clock.mjs';

/** Whether `error` is what a client makes of this failure of the store. */
function isErrorOf({ fault, error: thrown }, error) {
  if (thrown) return error === thrown;
  return typeof fault === 'number' ? error?.status === fault : error?.name === 'ConnectionError';
}

/** `content` is the part of `store.content` that the reader stands for. */
export function watchReads(job, io, content, store) {
  const { options, complain, keep } = job;
  const { lib, readTimeout: lag } = job.stage;
  const offset = content.byteOffset - store.content.byteOffset;
  /** For each error, how many reads had begun when the first one got it. */
  const given = new Map();
  let isHealthy = false;
  let isWrong = false;
  /** The error that ends the job: that of the reader's own end, or the first that broke a rule. */
  let ending;

  /** A failure may have been on its way to the client, for up to `lag`, when the read began. */
  function metBy({ position, length, start }, error) {
    const from = offset + position;
    return store.failures.some(
      (failure) =>
        isErrorOf(failure, error) &&
        failure.from < from + length &&
        failure.end > from &&
        failure.at >= start - lag,
    );
  }

  /** Why the read may not fail with this error, if it may not. */
  function objectionTo(read, error) {
    if (error instanceof lib.ClosedError) return 'a read was told that an open reader is closed';
    if (given.get(error) < read.serial) return 'a read repeated an old error';
    if (isHealthy) return 'a read failed on a healthy server';
    return metBy(read, error) ? undefined : 'a read got an error that its own request did not meet';
  }

  function judgeError(read, error) {
    keep(error);
    if (read.signal?.aborted && error === read.signal.reason) return;
    const isReaderAborted = options.signal?.aborted && error === options.signal.reason;
    if (isReaderAborted || (job.closedEarly && error instanceof lib.ClosedError))
      return void (ending ??= error);
    const objection = objectionTo(read, error);
    if (!given.has(error)) given.set(error, reads.count);
    reads.failed.push(read);
    if (!objection) return;
    const when = Math.round(read.start - store.journal[0]?.at);
    complain(
      `${objection}: ${error}, for ${read.length} bytes at ${offset + read.position}, from ${when} ms`,
    );
    ending ??= error;
  }

  function judgeBytes({ position, length }, bytes) {
    isWrong ||= !bytes.equals(content.subarray(position, position + length));
    // A caller owns its result, so this must reach no other read.
    bytes.fill(0);
  }

  /** Returns a function to call when the read has settled. */
  function watchAbort(signal) {
    let isSettled = false;
    const check = () => nextTurn().then(() => isSettled || complain('an aborted read did not end at once'));
    if (signal !== reads.lasting) signal?.addEventListener('abort', check);
    return () => void (isSettled = true);
  }

  const reads = {
    /** How many reads have begun, and how many bytes they asked for. */
    count: 0,
    asked: 0,
    failed: [],
    /** A signal for many reads, which is never aborted. */
    lasting: new AbortController().signal,
    get stopped() {
      return ending !== undefined;
    },
    /** It never rejects. */
    async read(position, length, signal) {
      const read = { position, length, signal, start: now(), serial: ++reads.count };
      reads.asked += length;
      const settled = watchAbort(signal);
      try {
        judgeBytes(read, await io.readAt(position, length, signal && { signal }));
      } catch (error) {
        judgeError(read, error);
      }
      settled();
    },
    /** The outages are over, and so is every read that met one. */
    expectSuccess: () => void (isHealthy = true),
    /** What a job resolves with, or the error that it ends in. */
    outcome() {
      if (isWrong) return undefined;
      if (ending) throw ending;
      return store.content;
    },
  };
  return reads;
}
