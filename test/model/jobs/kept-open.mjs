// The job in which many workers share one reader, through outages that end and with aborts at random.
import { getEventListeners } from 'node:events';
import { pick, random } from '../random.mjs';
import { OutageStore } from '../server/outage-store.mjs';
import { now, sleep } from '../time/clock.mjs';
import { watchReads } from '../watch-reads.mjs';
import { closeEarly, reading } from './reading.mjs';

const REFUSALS = [403, 404];
const FAULTS = [500, 502, 503, 503, 429, ...REFUSALS, 'reset', 'reset', 'cut', 'cut', 'late', 'late'];
/** In milliseconds. The longest outlasts the default retries of a status. */
const OUTAGES = [100, 600, 2500];
/** About as many reads are made while the outages come and go, by all workers together. */
const READS = 80;
/** So many small reads are made at once in the end. */
const BURST = 200;
/** What a read may fetch beyond its own bytes: the least range of a reader that seems to go in order. */
const WINDOW = 64 * 1024;
/** The milliseconds in which the server must have heard that a closed reader's requests are given up. */
const HANG_UP = 10_000;

function planOutages({ scenario, roll }) {
  const faults = scenario.refusable ? [...FAULTS, ...Array(6).fill('refused')] : FAULTS;
  return Array.from({ length: 1 + roll(3) }, () => ({
    calm: pick(roll, [0, 200, 2000]),
    fault: pick(roll, faults),
    percent: pick(roll, [100, 100, 50]),
    duration: pick(roll, OUTAGES),
  }));
}

async function playOutages(store, outages) {
  for (const { calm, fault, percent, duration } of outages) {
    await sleep(calm);
    await store.outage(fault, percent, duration);
  }
}

/** Resolves with the reader, and the bytes that it stands for. */
async function openOn(store, { api, scenario, options, roll, stage: { lib, certificate } }) {
  const { content, range } = store;
  if (scenario.source === 'fromRanges') {
    const { connections, maxCacheSize, memoryLimit, namedCache, tmpDir, signal } = options;
    const own = { connections, maxCacheSize, memoryLimit, namedCache, tmpDir, signal };
    return [lib.ChunkedIO.fromRanges({ size: content.length, range }, own), content];
  }
  const url = await store.listen(certificate);
  if (scenario.refusable)
    options = { ...options, tls: undefined, dispatcher: store.dispatcher(certificate.ca) };
  if (scenario.source === 'open') return [await api.open(url, options), content];
  const [from, end] = [roll(200_000), content.length - roll(200_000)];
  return [await api.part(url, from, end - 1, options), content.subarray(from, end)];
}

/** Reads until `end`, mostly a little and anywhere, and now and then much, or on from its last read. */
async function worker(reads, size, { roll, end, pause, signals }) {
  let next = 0;
  do {
    await sleep(roll(2 * pause));
    const position = roll(5) === 0 ? next : roll(size + 9);
    const length = roll(pick(roll, [100, 100, 100, 5000, 5000, 70_000, 400_000]));
    next = position + length;
    await reads.read(position, length, pick(roll, signals)(roll));
  } while (now() < end && !reads.stopped);
}

function abortedSoon(roll) {
  const controller = new AbortController();
  const abort = () => controller.abort(new Error('This read is no longer wanted'));
  if (roll(8) === 0) queueMicrotask(abort);
  else void sleep(roll(pick(roll, [30, 100, 1000]))).then(abort);
  return controller.signal;
}

async function throughOutages(job, store, reads, size) {
  const { roll, stage, complain } = job;
  const outages = planOutages(job);
  // A refusal before any range has worked turns ranges off, and any failure of such a reader is final.
  if (outages.some(({ fault }) => REFUSALS.includes(fault))) await reads.read(size - 1, 1);
  const duration = outages.reduce((sum, outage) => sum + outage.calm + outage.duration, 300);
  const { lasting } = reads;
  const none = () => undefined;
  // The earlier releases knew neither a read's signal, nor a reader that outlives a failure.
  const isCompared = Boolean(stage.adapt);
  const signals = isCompared ? [none] : [none, () => lasting, abortedSoon];
  const count = pick(roll, [2, 4, 12, 30]);
  const plan = { end: now() + duration, pause: Math.ceil((duration * count) / READS), signals };
  await Promise.all([
    playOutages(store, isCompared ? [] : outages),
    ...Array.from({ length: count }, () =>
      worker(reads, size, { ...plan, roll: random(`${roll(2 ** 32)}`) }),
    ),
  ]);
  if (getEventListeners(lasting, 'abort').length > 0) complain('a listener is left on a signal of reads');
}

/** The bytes of the reads that failed are asked for again, and then a burst of small reads shares its requests. */
async function afterOutages({ roll, complain }, store, reads, size) {
  reads.expectSuccess();
  for (const { position, length } of reads.failed.slice(-4)) await reads.read(position, length);
  const before = store.offered;
  await Promise.all(Array.from({ length: BURST }, () => reads.read(roll(size), 100)));
  const offered = store.offered - before;
  if (offered > 1.5 * size + WINDOW) complain(`a burst of reads within ${size} bytes asked for ${offered}`);
}

/** Twice the file and once more for the burst, with the `count` reads before it having `asked` for so many bytes. */
function allowedBytes({ maxCacheSize, validator }, { content, journal, failures }, { asked, count }) {
  // A bounded cache may have dropped the bytes of each read.
  const dropped = maxCacheSize === undefined ? 0 : 2 * asked + count * WINDOW;
  // A plain request, which starts at byte 0, may follow a refused range, or any failed one under a weak validator.
  const plain = journal.slice(1).filter(({ status }) => status === 200).length;
  const causes = failures.filter(({ fault }) => validator !== 'strong' || REFUSALS.includes(fault));
  return (3 + Math.min(plain, causes.length)) * content.length + dropped;
}

async function expectHangUp(store, complain) {
  for (let waited = 0; store.unfinished > 0 && waited < HANG_UP; waited += 100) await sleep(100);
  if (store.unfinished > 0) complain('a request is still open after its reader was closed');
}

export async function keptOpen(job) {
  const { scenario, roll, complain } = job;
  const store = new OutageStore(scenario, random(`store ${roll(2 ** 32)}`));
  job.stage.journals?.set(job.seed, store.journal);
  try {
    const [io, content] = await openOn(store, job);
    const reads = watchReads(job, io, content, store);
    let scattered;
    // `reading` would close some readers within their first few milliseconds, before any outage.
    await reading({ ...job, closesEarly: false }, io, async () => {
      if (job.closesEarly && roll(12) === 0)
        void sleep(roll(3000)).then(() => io.closed || closeEarly(job, io));
      await throughOutages(job, store, reads, content.length);
      scattered = { asked: reads.asked, count: reads.count };
      await afterOutages(job, store, reads, content.length);
    });
    job.allowedBytes = allowedBytes(scenario, store, scattered);
    if (scenario.source === 'fromRanges' && store.offered > job.allowedBytes)
      complain(`${store.offered} bytes were fetched, of ${job.allowedBytes} allowed`);
    await expectHangUp(store, complain);
    return reads.outcome();
  } finally {
    await store.close();
  }
}
