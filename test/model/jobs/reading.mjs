// The jobs that read through a reader. Each resolves with whether its bytes were right.
import { readFile } from 'node:fs/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { pick } from '../random.mjs';
import { watchCache } from '../watch-limits.mjs';

/** An abort takes no I/O to reach a stream, so this is ample on any machine. */
const ABORT_DEADLINE = 3000;

/** Whether all the `[offset, bytes, length]` that were read are of one version. */
const ofOneVersion = (versions, reads) =>
  versions.some((whole) =>
    reads.every(([at, bytes, length]) => whole.subarray(at, at + length).equals(bytes)),
  );

/** Closes the reader afterwards, and now and then in the middle of the work. `copies` says that it calls `toFile()`. */
export async function reading({ api, options, roll, complain, keep }, opening, work, { copies } = {}) {
  const io = await opening;
  const early = roll(12) === 0 ? setTimeout(() => void io.close(), roll(20)) : undefined;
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
async function readsTrue({ versions, complete, complain }, io, from, end) {
  const chunks = [];
  const { size } = io;
  const sections = (wholes) => wholes.map((whole) => whole.subarray(from, end));
  try {
    for await (const chunk of io) chunks.push(chunk);
  } catch (error) {
    const bytes = Buffer.concat(chunks);
    if (error.name === 'ChecksumError' && size > 0 && bytes.length === size)
      complain('a file with the wrong digest was handed on whole');
    if (ofOneVersion(sections(versions), [[0, bytes, bytes.length]])) throw error;
    return false;
  }
  return ofOneVersion(sections(complete), [[0, Buffer.concat(chunks), Infinity]]);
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
    return ofOneVersion(complete, [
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
    if (!ofOneVersion(versions, reads)) return false;
    const failed = results.find(({ status }) => status === 'rejected');
    return failed ? Promise.reject(failed.reason) : true;
  });
}

export function part(job) {
  const { api, url, options, versions, roll } = job;
  const [start, length] = [roll(versions[0].length), 1 + roll(900_000)];
  const [from, to] = pick(roll, [[start, start + length - 1], [start], [-length]]);
  return reading(job, api.part(url, from, to, options), (io) =>
    readsTrue(job, io, from, (to ?? Infinity) + 1),
  );
}

/** The reader is left to the garbage collector. */
export async function dropped({ api, url, options, versions, roll }) {
  const length = roll(200_000);
  const bytes = await (await api.open(url, options)).peek(length);
  return ofOneVersion(versions, [[0, bytes, length]]);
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
    const giveUp = (resolve) => (timer = setTimeout(resolve, ABORT_DEADLINE));
    const overdue = new Promise((resolve) =>
      controller.signal.addEventListener('abort', () => giveUp(resolve)),
    );
    const sink = pick(roll, STALLING_SINKS)(io, (chunk) => {
      first = chunk;
      // By then the stream's buffer is full, so that it is not waiting for the reader.
      timer = setTimeout(() => controller.abort(), 100 + roll(200));
    });
    try {
      await Promise.race([sink, overdue]);
      complain('an abort did not reach a stream whose sink had stalled');
    } catch (error) {
      if (error !== controller.signal.reason) throw error;
    } finally {
      clearTimeout(timer);
    }
    return ofOneVersion(versions, [[0, first, first.length]]);
  });
}
