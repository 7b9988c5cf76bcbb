// The jobs of a convoy: uploads to URLs that are handed out, copies, and relays.
import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { contentOf } from '../files.mjs';
import { pick } from '../random.mjs';
import { reading } from './reading.mjs';
import { httpOptions, md5 } from './upload-basics.mjs';
import { TARGETS, storeUrl } from './upload-targets.mjs';

const STARVED = /needs a second connection|all that maxConnections allows/;

/**
 * A reader that is a request's body needs a second connection. Where relays can hold all that there are,
 * the manual promises the calls that wait for one a `TimeoutError`.
 */
const excusingStarvation = (work) => (job) =>
  work(job).catch((error) => {
    const cause = error.name === 'UploadError' ? error.cause : error;
    if (job.scenario.convoy.relaysMayFill && cause?.name === 'TimeoutError' && STARVED.test(cause.message))
      job.mayFailWith = error.name;
    throw error;
  });

/** Resolves with the file if exactly the wanted parts have records, with the store's ETags for their bytes. */
async function sendParts(job, source) {
  const { api, options, scenario, roll, tmpDir, complain } = job;
  const whole = contentOf(scenario.file, 'original');
  const { targets, parts, options: more } = TARGETS[scenario.target](job, whole.length);
  let transferred = 0;
  const records = await api.uploadParts(source, targets, {
    ...httpOptions(options),
    ...more,
    tmpDir,
    concurrency: pick(roll, [undefined, 1, 2]),
    onProgress: (progress) => void ({ transferred } = progress),
  });
  const wanted = parts.map((part) => {
    const bytes = whole.subarray(part.from, part.to + 1);
    return { ...part, size: bytes.length, etag: md5(bytes) };
  });
  const size = wanted.reduce((sum, part) => sum + part.size, 0);
  if (transferred !== size) complain(`progress ended at ${transferred} of ${size} bytes`);
  const got = records.map(({ number, from, to, size, etag }) => ({ number, from, to, size, etag }));
  return isDeepStrictEqual(got, wanted) ? whole : undefined;
}

export const sendLocal = excusingStarvation((job) => {
  const bytes = contentOf(job.scenario.file, 'original');
  const pieces = [bytes.subarray(0, 7), bytes.subarray(7)];
  const sources = [() => job.path, () => bytes, () => new Blob(pieces), () => Readable.from(pieces)];
  return sendParts(job, pick(job.roll, sources)());
});

/** Works on a remote reader. Half of them are never closed early. */
function withSource(job, work) {
  const { api, url, options, roll } = job;
  job.closesEarly &&= roll(2) === 0;
  const rewindable = roll(2) === 0;
  const opening = roll(3) ? api.open(url, { ...options, rewindable }) : api.part(url, 0, undefined, options);
  return reading(job, opening, work);
}

/** A copy: `uploadParts()` of a remote reader of the same client. */
export const sendRemote = excusingStarvation((job) => withSource(job, (io) => sendParts(job, io)));

/** What is left of a remote reader is the body of a PUT, by itself or as a stream of unknown length. */
export const relay = excusingStarvation((job) =>
  withSource(job, async (io) => {
    const { api, options, scenario, roll, tmpDir } = job;
    const whole = contentOf(scenario.file, 'original');
    const from = roll(3) ? 0 : Math.min(whole.length, 1 + roll(5000));
    if (from > 0) await io.read(from);
    const url = storeUrl(job, { number: 1, from, to: whole.length - 1 });
    const body = scenario.takesChunks && roll(2) ? io.toReadable() : io;
    const onEvent = ({ type, bytes }) => void (type === 'end' && (job.bytesSent = bytes));
    const receipt = await api.open(url, { ...httpOptions(options), tmpDir, method: 'PUT', body, onEvent });
    try {
      return String(await receipt.read()) === md5(whole.subarray(from)) ? whole : undefined;
    } finally {
      await api.close(receipt);
    }
  }),
);

/** As many streamed PUTs as the limit allows, which the store answers only together. It hangs if a place has leaked. */
export async function fillLimit({ api, secondUrl, options, scenario, tmpDir }) {
  const size = scenario.maxConnections ?? scenario.convoy.cap ?? 1;
  async function put(_, index) {
    const request = {
      ...httpOptions(options),
      tmpDir,
      method: 'PUT',
      body: Readable.from([Buffer.alloc(1)]),
    };
    await (await api.download(new URL(`${index}?meeting=${size}`, secondUrl), request)).delete();
  }
  const results = await Promise.allSettled(Array.from({ length: size }, put));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
  return contentOf(scenario.file, 'original');
}
