// The job that saves a file, in one call or, with `resume`, in several.
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { LOGIN_PAGE } from '../files.mjs';

/** Makes one call, and judges the file. */
async function save({ api, versions, complete, paced, keep }, url, options) {
  let transferred = 0;
  // A login page can be told from the file only by the bytes that came before it.
  let hadBytes = options.resume && existsSync(`${options.destination}.part.json`);
  const file = await api.download(
    url,
    paced({
      ...options,
      onProgress: (progress) => (transferred = Math.max(transferred, progress.transferred)),
      onEvent: ({ type }) => (hadBytes ||= type === 'request' && transferred > 0),
    }),
  );
  const bytes = await readFile(file.path);
  await file.delete();
  keep(file);
  const allowed = options.checksum ? complete : versions;
  return hadBytes && bytes.equals(LOGIN_PAGE) ? undefined : allowed.find((whole) => whole.equals(bytes));
}

/** A first call with no retries, and if that fails, one that may go on from its bytes. */
async function saveInTwoCalls(job, options) {
  const { api, url, mirrorUrl, scenario, roll, complain } = job;
  const { plot, mirror } = scenario;
  const hasState = () => existsSync(`${options.destination}.part.json`);
  try {
    return await save(job, url, { ...options, retries: 0, retryFor: undefined });
  } catch {
    if ((await readFile(options.destination, 'latin1')) !== 'old') return undefined;
  }
  const [hadState, earlierEvents] = [hasState(), api.log.length];
  const expectResume = (version) => {
    if (!api.log.slice(earlierEvents).some(({ type }) => type === 'resume'))
      complain('the saved bytes were not used');
    return version;
  };
  // Bytes that a digest vouched for must not pass for proven in a call without it.
  const mayDiffer = !plot || plot === 'the digest vouches in vain';
  const later = {
    ...options,
    ...(mayDiffer && { connections: 1 + roll(4) }),
    ...(mayDiffer && roll(3) === 0 && { checksum: undefined }),
  };
  const second = save(job, mirror ? mirrorUrl : url, later);
  if (plot === 'the digest vouches') return second.then(expectResume);
  if (plot !== 'the session runs out' || !hadState) return second;
  return second.catch((error) => {
    if (error.name !== 'SourceChangedError') throw error;
    const headers = { ...options.headers, 'x-logged-in': 'again' };
    return save(job, url, { ...options, headers }).then(expectResume);
  });
}

export async function download(job) {
  const { url, scenario, roll, scratch } = job;
  const { resume } = scenario;
  const destination = resume || roll(2) ? scratch : undefined;
  const options = { ...job.options, destination, resume };
  try {
    if (destination) await writeFile(destination, 'old');
    return await (resume ? saveInTwoCalls(job, options) : save(job, url, options));
  } catch (error) {
    if (destination && (await readFile(destination, 'latin1')) !== 'old') return undefined;
    throw error;
  } finally {
    if (destination)
      await Promise.all(['', '.part', '.part.json'].map((suffix) => rm(scratch + suffix, { force: true })));
  }
}
