// Who is shown which secret, on every path and route.
import { describe, expect } from 'vitest';
import { expectBytes } from '../support/data.js';
import { follow, onEveryPath } from './follow.js';
import { ROUTES } from './paths.js';
import { expectNoSecretInOutput, secretsIn } from './secrets.js';

/** The secrets that the headers of a request must hold. They may hold no other. */
function secretsDue({ peer, method, hop }, urls, path) {
  const due = peer === 'proxy' ? ['proxy'] : [];
  if (method === 'CONNECT') return due;
  const chain = urls.slice(0, hop + 1).map((url) => new URL(url));
  const here = chain.at(-1);
  const neverLeftHome = chain.every(({ origin }) => origin === here.origin);
  if (neverLeftHome) due.push('password', 'key', 'cookie', ...(path.ownSecrets ?? []));
  if (here.username === 'guest') due.push('guest');
  chain.slice(0, -1).forEach(({ host }, setter) => {
    if (host !== here.host) return;
    due.push(`jar${setter}`);
    if (here.protocol === 'https:') due.push(`secure${setter}`);
  });
  return due.sort();
}

describe.each(ROUTES.map((route) => [route.name, route]))(
  'each peer is shown its own secrets and no others, %s',
  (_, route) => {
    onEveryPath(async (path) => {
      const outcome = await follow(path, { route });
      const { seen, urls, tested } = outcome;
      expect(outcome.error).toBeUndefined();
      expectBytes(outcome.bytes, path.gives);
      expect(tested[0].asks).toMatch(path.asks);
      for (const request of seen) {
        const { peer, method, url, headers, secure, clientCertificate } = request;
        const who = `${peer}: ${method} ${url}`;
        expect(secretsIn(JSON.stringify(headers)), who).toEqual(secretsDue(request, urls, path));
        expect(secretsIn(url.split('?')[0]), who).toEqual([]);
        expect(clientCertificate, who).toBe(secure && peer === 'origin');
      }
      if (route.proxy) expect(seen[0].peer).toBe('proxy');
      expectNoSecretInOutput(outcome);
    });
  },
);
