// What the jobs that send a file have in common.
import { createHash } from 'node:crypto';

export const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');

export function httpOptions({
  tls,
  dispatcher,
  headers,
  signal,
  retries,
  retryFor,
  readTimeout,
  maxBytesPerSecond,
}) {
  return { tls, dispatcher, headers, signal, retries, retryFor, readTimeout, maxBytesPerSecond };
}
