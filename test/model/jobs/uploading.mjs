// The jobs that send a file.
import { contentOf } from '../files.mjs';
import { pick } from '../random.mjs';
import { reading } from './reading.mjs';
import { httpOptions, md5 } from './upload-basics.mjs';

export * from './convoy-jobs.mjs';

/** The server's ETags are the MD5s of what it got. */
async function sendsOneOf(wholes, { api, partUrl, options, scenario, roll, tmpDir }, source, more) {
  const partSize = 100 + Math.floor(contentOf(scenario.file, 'original').length / (1 + roll(4)));
  const parts = await api.uploadParts(source, partUrl, more({ ...httpOptions(options), tmpDir, partSize }));
  const size = parts.reduce((sum, part) => sum + part.size, 0);
  return wholes.find(
    (whole) =>
      whole.length === size &&
      parts.length === (Math.ceil(size / partSize) || 1) &&
      parts.every(
        ({ etag }, index) => etag === md5(whole.subarray(index * partSize, (index + 1) * partSize)),
      ),
  );
}

export function upload(job) {
  const bytes = contentOf(job.scenario.file, 'original');
  const source = pick(job.roll, [job.path, bytes, [bytes.subarray(0, 7), bytes.subarray(7)]]);
  return sendsOneOf([bytes], job, source, job.paced);
}

/** Sends the file as the body of a download's request. */
export async function submit({ api, url, options, scenario, roll, tmpDir }) {
  const body = contentOf(scenario.file, 'original');
  const method = pick(roll, ['POST', 'PUT', 'PATCH']);
  await (await api.download(url, { ...httpOptions(options), tmpDir, method, body })).delete();
  return body;
}

/** An upload that is fed by `open()` on the same client. */
export function copy(job) {
  const { api, url, options, complete, roll } = job;
  const rewindable = options.probe < 0 || roll(2) === 0;
  return reading(job, api.open(url, { ...options, rewindable }), (io) =>
    sendsOneOf(complete, job, io, (same) => same),
  );
}
