// Holds the bytes that a job fetched to a multiple of those that it needs.

/** Extra connections overlap, and a reply that is given up has run ahead of its reader. */
const MULTIPLE = 2;
/** Where replies break off or disagree, each of the four tries that a call has may cost as much again. */
const TRIES = 4;
/** For overlaps, comparisons, a probe and the bodies of errors, which a tiny file needs too. */
const SLACK = 128 * 1024;
/** The reads of the job `seek`. Each may find that a bounded cache has dropped its bytes. */
const SEEKS = 6;

/** Whether every reply comes whole, and is what was asked for of the one version. */
function isSteady({ faults, firstReplyCut, change, balanced, redirect, expiry, ranges, coding, checksum }) {
  return (
    faults === 'none' &&
    !firstReplyCut &&
    change === 'never' &&
    !balanced &&
    ['none', 'always'].includes(redirect) &&
    expiry === 'never' &&
    ranges === 'honest' &&
    coding === 'none' &&
    ['none', 'original'].includes(checksum)
  );
}

/**
 * `events` are those of the job's calls that fetch. A job needs the whole file, unless it has set `partLength`, or its
 * own `allowedBytes`. It sets `bytesSent` if one of them counts a request's body.
 */
export function checkBytes(
  events,
  { scenario, versions, partLength, allowedBytes, bytesSent = 0 },
  complain,
) {
  const fetched = events.reduce((sum, { type, bytes }) => sum + (type === 'end' ? bytes : 0), 0) - bytesSent;
  const steady = isSteady(scenario);
  const size = (steady && partLength) || Math.max(...versions.map(({ length }) => length));
  const needed = scenario.job === 'seek' && scenario.maxCacheSize !== undefined ? SEEKS * size : size;
  const allowed = allowedBytes ?? MULTIPLE * (steady ? 1 : TRIES) * needed + SLACK;
  if (fetched > allowed) complain(`${fetched} bytes were fetched for ${needed}`);
}
