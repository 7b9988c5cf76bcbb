// Decides which headers may go along to another URL.
import type { Target } from '../url.js';
import type { HeaderRecord } from './request-headers.js';

/** Any other header may be a credential under a name of its own, so only these go to another origin. */
const HARMLESS =
  /^(accept(-.+)?|user-agent|range|if-(range|match|none-match|(un)?modified-since)|content-.+)$/;

/** The headers of a request that may go on to another URL, with that URL's own credentials. */
export function headersSentOn(
  request: { target: Target; headers: HeaderRecord },
  { origin, authorization }: Target,
): HeaderRecord {
  const kept = Object.entries(request.headers).filter(
    ([name]) => origin === request.target.origin || HARMLESS.test(name),
  );
  return { ...Object.fromEntries(kept), ...(authorization && { authorization }) };
}
