// The jobs that read through a reader.
import { readFile } from 'node:fs/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { pick } from '../random.mjs';
import * as clock from '../time/clock.mjs';
import { watchCache } from '../watch-limits.mjs';

/** An abort takes no I/O to reach a stream, so this is ample on any machine. */
const ABORT_DEADLINE = 3000;
/** A consumer that pauses does so this many times in a file. */
const PAUSES = 8;

/** The version that all the `[offset, bytes, length]` that were read are of, if there is one. */
const versionOf = (versions, reads) =>
  versions.find((whole) =>
    reads.every(([at, bytes, length]) => whole.subarray(at, at + length).equals(bytes)),
  );

/** Only after this may a job meet a `ClosedError`. */
export function closeEarly(job, io) {
  job.closedEarly = true;
  void io.close();
}

/** Closes the reader afterwards, and now and then in the middle of the work. `copies` says that it calls `toFile()`. */
export async function reading(job, opening, work, { copies } = {}) {
  const { api, options, roll, complain, keep, closesEarly } = job;
  const io = await opening;
  // This timer is a real one, since the simulated clock would wait for the work to end.
  const delay = roll(12) === 0 ? roll(20) : undefined;
  const early = closesEarly && delay !== undefined ? setTimeout(closeEarly, delay, job, io) : undefined;
  const unwatch = options.maxCacheSize === undefined || copies ? undefined : watchCache(options, complain);
  try {
    return await work(io);
  } finally {
    clearTimeout(early);
    unwatch?.();
    await api.close(io);
    keep(io);
  }
}

/** Reads to the end, which must be the end of `from` to `end` in one version. An error must follow true bytes only. */
export async function readsTrue({ versions, complete, scenario, complain }, io, from, end) {
  const chunks = [];
  const { size } = io;
  let sincePause = 0;
  try {
    for await (const chunk of io) {
      chunks.push(chunk);
      sincePause += chunk.length;
      if (!scenario.pause || sincePause < versions[0].length / PAUSES) continue;
      sincePause = 0;
      await clock.sleep(scenario.pause);
    }
  } catch (error) {
    const bytes = Buffer.concat(chunks);
    if (error.name === 'ChecksumError' && size > 0 && bytes.length === size)
      complain('a file with the wrong digest was handed on whole');
    const sections = versions.map((whole) => whole.subarray(from, end));
    if (versionOf(sections, [[0, bytes, bytes.length]])) throw error;
    return undefined;
  }
  const bytes = Buffer.concat(chunks);
  return complete.find((whole) => whole.subarray(from, end).equals(bytes));
}

export function open(job) {
  const { api, url, options, complete, roll } = job;
  const ways = [
    (io) => io.read(),
    (io) => buffer(io.toReadable()),
    (io) => buffer(io.toWebStream()),
    (io) => io.toFile().then(readFile),
  ];
  const way = pick(roll, ways);
  async function work(io) {
    const first = await io.peek(roll(99));
    // Closing early deletes the file from under the last of the ways.
    const all = await way(io).catch((error) =>
      error.code === 'ENOENT' && io.closed ? io.read() : Promise.reject(error),
    );
    return versionOf(complete, [
      [0, first, first.length],
      [0, all, Infinity],
    ]);
  }
  return reading(job, api.open(url, options), work, { copies: way === ways.at(-1) });
}

/** What was handed on before an error must be true as well. */
export function stream(job) {
  const { api, url, options, roll, paced } = job;
  const rewindable = options.probe < 0 || roll(2) === 0;
  return reading(job, api.open(url, paced({ ...options, rewindable })), (io) =>
    readsTrue(job, io, 0, Infinity),
  );
}

/** Four reads at once, and then the first two again, which a bounded cache may have dropped. */
export function seek(job) {
  const { api, url, options, versions, roll } = job;
  return reading(job, api.open(url, options), async (io) => {
    const spots = Array.from({ length: 4 }, () => [
      roll(versions[0].length + 9),
      roll(roll(3) ? 50_000 : 900_000),
    ]);
    const viaCursor = ([at, length]) =>
      Promise.all([io.seek(at), io.read(length)]).then(([, bytes]) => bytes ?? Buffer.alloc(0));
    const readAll = (some) =>
      Promise.allSettled(some.map((spot, index) => (index % 2 ? io.readAt(...spot) : viaCursor(spot))));
    const results = [...(await readAll(spots)), ...(await readAll(spots.slice(0, 2)))];
    const reads = results.flatMap(({ value }, index) => {
      const [at, length] = spots[index % spots.length];
      return value ? [[at, value, length]] : [];
    });
    const version = versionOf(versions, reads);
    const failed = results.find(({ status }) => status === 'rejected');
    return version && failed ? Promise.reject(failed.reason) : version;
  });
}

/** Reads the start, then a place in the last tenth, and then one between the two, as a parser with an index does. */
export function far(job) {
  const { api, url, options, versions, roll } = job;
  const size = versions[0].length;
  return reading(job, api.open(url, options), async (io) => {
    const reads = [];
    for (const at of [0, size - 1 - roll(Math.floor(size / 10)), roll(size)])
      reads.push([at, await io.readAt(at, 1000), 1000]);
    return versionOf(versions, reads);
  });
}

function readsPart(job, from, to) {
  const { api, url, options, scenario, versions } = job;
  const end = (to ?? Infinity) + 1;
  job.partLength = versions[0].subarray(from, end).length;
  const opening = api.part(url, from, to, options).catch((error) => {
    // A log that is rotated before `part()` has returned may now end before the part starts.
    const isRotated = scenario.change === 'grows, then is rotated';
    if (isRotated && versions.some(({ length }) => length < from)) job.mayFailWith = 'OutOfRangeError';
    throw error;
  });
  return reading(job, opening, (io) => readsTrue(job, io, from, end));
}

export function part(job) {
  const { versions, roll } = job;
  const [start, length] = [roll(versions[0].length), 1 + roll(900_000)];
  return readsPart(job, ...pick(roll, [[start, start + length - 1], [start], [-length]]));
}

export const tail = (job) => readsPart(job, -1 - job.roll(100_000));

/** The reader is left to the garbage collector. */
export async function dropped({ api, url, options, versions, roll }) {
  const length = roll(200_000);
  const bytes = await (await api.open(url, options)).peek(length);
  return versionOf(versions, [[0, bytes, length]]);
}

/** Each takes one chunk of a reader and no more, and rejects when its stream fails. */
const STALLING_SINKS = [
  (io, onChunk) => pipeline(io.toReadable(), new Writable({ write: onChunk })),
  async (io, onChunk) => {
    const reader = io.toWebStream().getReader();
    onChunk((await reader.read()).value);
    await reader.closed;
  },
];

/** A sink stops taking bytes. An abort must still reach it. */
export function stalled(job) {
  const { api, url, options, versions, roll, complain } = job;
  const controller = new AbortController();
  const signal = AbortSignal.any([controller.signal, options.signal ?? []].flat());
  return reading(job, api.open(url, { ...options, signal }), async (io) => {
    let first, timer;
    const giveUp = (resolve) => (timer = clock.setTimeout(resolve, ABORT_DEADLINE));
    const overdue = new Promise((resolve) =>
      controller.signal.addEventListener('abort', () => giveUp(resolve)),
    );
    const sink = pick(roll, STALLING_SINKS)(io, (chunk) => {
      first = chunk;
      // By then the stream's buffer is full, so that it is not waiting for the reader.
      timer = clock.setTimeout(() => controller.abort(), 100 + roll(200));
    });
    try {
      await Promise.race([sink, overdue]);
      complain('an abort did not reach a stream whose sink had stalled');
    } catch (error) {
      if (error !== controller.signal.reason) throw error;
    } finally {
      clock.clearTimeout(timer);
    }
    return versionOf(versions, [[0, first, first.length]]);
  });
}
