// Turns a scenario into one call's URL and options, and into the contents that would be a right result.
import { createHash } from 'node:crypto';
import { FILES, GROWN_VERSIONS, GZIP_LEVELS, LOGIN_PAGE, contentOf, gzipOf } from './files.mjs';
import { pick } from './random.mjs';
import { sleep } from './time/clock.mjs';

/** Every content that the server may send, with the original first. */
function versionsOf({ file, successor, change, raw, appendOnly, ranges, redirect }) {
  const names = ['original', successor, ...(change.startsWith('grows') ? GROWN_VERSIONS : [])];
  // If a reply breaks off before its first byte, all of the known length is asked for as a range. A longer file under
  // the same validator then answers with its start as a plain 200, which nothing tells from a rewritten whole.
  const keepsValidator = change === 'unannounced' || ['to another later', 'latest moves'].includes(redirect);
  if (keepsValidator && successor === 'longer' && ranges === 'unlabelled') names.push('rewritten');
  const versions = names.flatMap((name) =>
    raw ? GZIP_LEVELS.map((level) => gzipOf(file, name, level)) : [contentOf(file, name)],
  );
  // A log that is replaced before any of its bytes have come can't be told from one that has grown.
  if (appendOnly && !raw)
    versions.push(...versions.map(({ length }) => contentOf(file, successor).subarray(0, length)));
  return change === 'login page' ? [...versions, LOGIN_PAGE] : versions;
}

/** The digest of the bytes, in one of the forms that `checksum` takes. */
function checksumOf(bytes, { checksumAsObject }, roll) {
  const digest = (algorithm, encoding) => createHash(algorithm).update(bytes).digest(encoding);
  const forms = [
    () => ({ algorithm: 'md5', expected: digest('md5', 'hex') }),
    () => ({ algorithm: 'sha1', expected: digest('sha1', 'base64') }),
    () => `${pick(roll, ['sha256', 'SHA256'])}:${digest('sha256', 'hex')}`,
    () => `sha512-${digest('sha512', 'base64')}`,
  ];
  return pick(roll, checksumAsObject ? forms.slice(0, 2) : forms)();
}

/** The bytes a second at which these scenarios' files take about half a second together. */
export const rateFor = (scenarios) =>
  Math.max(30_000, Math.ceil(1.4 * scenarios.reduce((sum, { file }) => sum + FILES[file].size, 0)));

/** A `reauthorize` that hands out a token which does not expire. */
function renewer({ token, plot, resume }, urlWith, roll, complain) {
  let issued = 0;
  return async () => {
    // Here nothing else is refused, and connections that are refused together share one renewal.
    if (plot === 'the token expires' && issued >= (resume ? 2 : 1))
      complain('reauthorize was called needlessly');
    const fresh = `secret-${++issued}`;
    await sleep(roll(10));
    return token === 'query' ? { url: urlWith(fresh) } : { headers: { authorization: fresh } };
  };
}

/**
 * `versions` are the contents that bytes may come from, and `complete` those that may be handed over whole,
 * which a checksum narrows down.
 */
export function callOf(seed, scenario, { origins, ca, dispatcher }, roll, complain) {
  const { file, coding, raw, token, checksum, successor } = scenario;
  const [origin, otherOrigin] = scenario.tls
    ? [origins.secure, origins.plain]
    : [origins.plain, origins.secure];
  const base = `${origin}/${seed}`;
  let targets = 0;
  const urlWith = (secret) => `${base}/file?token=${secret}`;
  const versions = versionsOf(scenario);
  const promised = {
    original: () => contentOf(file, 'original'),
    successor: () => contentOf(file, successor),
    wrong: () => Buffer.from('no version of any file'),
  }[checksum]?.();
  const options = {
    ...(dispatcher ? { dispatcher } : { tls: { ca } }),
    headers: {
      ...(coding !== 'none' && { 'accept-encoding': 'gzip' }),
      ...(token === 'header' && { authorization: 'secret-0' }),
    },
    retries: scenario.retries,
    retryFor: scenario.retryFor,
    connections: scenario.connections,
    probe: { start: 1 + roll(90_000), end: -1 - roll(90_000) }[scenario.probe],
    maxCacheSize: scenario.maxCacheSize,
    maxBytesPerSecond: scenario.rate === 'call' ? rateFor([scenario]) : undefined,
    ...(raw && { decompress: false }),
    ...(promised && { checksum: checksumOf(promised, scenario, roll) }),
    ...(scenario.appendOnly && { appendOnly: true }),
    ...(scenario.reauthorize && { reauthorize: renewer(scenario, urlWith, roll, complain) }),
  };
  return {
    url: urlWith('secret-0'),
    mirrorUrl: `${base}/mirror`,
    warmUpUrl: `${base}/${scenario.forgetsConnections ? 'forget-me' : 'other-file'}`,
    secondUrl: `${scenario.secondCall === 'same origin' ? origin : otherOrigin}/${seed}/other-file`,
    partUrl: ({ number }) => `${base}/${number}?token=secret-${++targets}`,
    options,
    versions,
    complete: promised ? versions.filter((whole) => whole.equals(promised)) : versions,
  };
}
