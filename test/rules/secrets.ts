// The secrets that every call is given, and all the output in which a user might log or store one.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect } from 'vitest';

/** The user and password in the first URL, in a `Location`, and in the proxy's URL. */
export const LOGINS = {
  owner: 'owner:SECRET-password',
  guest: 'guest:SECRET-guest',
  proxy: 'proxy:SECRET-proxy',
};

export const SECRET_HEADERS = { 'x-api-key': 'SECRET-key', cookie: 'session=SECRET-cookie' };

/** The names of the secrets in a text, sorted. A secret is any `SECRET-name`, or a login in base64. */
export function secretsIn(text) {
  const plain = Object.values(LOGINS).reduce(
    (decoded, login) => decoded.replaceAll(btoa(login).replace(/=+$/, ''), login),
    text,
  );
  return [...new Set([...plain.matchAll(/SECRET-(\w+)/gi)].map(([, name]) => name.toLowerCase()))].sort();
}

const inspected = (value) => inspect(value, { depth: Infinity, maxStringLength: Infinity });

/** Every usual way to print an error, and the same for each of its causes. */
export function printed(error) {
  if (!(error instanceof Error)) return error === undefined ? [] : [inspected(error)];
  const own = [String(error), error.stack, inspected(error), JSON.stringify(error), inspected({ ...error })];
  return [...own, ...[error.cause, ...(error.errors ?? [])].flatMap(printed)];
}

/** The names in a folder, and the text of all but the downloaded bytes. */
export function storedIn(folder) {
  return readdirSync(folder, { recursive: true }).flatMap((name) =>
    name.endsWith('.json') ? [name, readFileSync(join(folder, name), 'utf8')] : [name],
  );
}

/** The callbacks that every call is given. What each is told is in `outcome.told`, and must hold no secret. */
export const LISTENERS = ['onRetry', 'onProgress', 'onEvent'];

/** Each kind of output, as the texts that a call's outcome gives for it. */
const OUTPUTS = {
  'the error': ({ error }) => printed(error),
  'a reader or file': ({ shown }) => shown.flatMap((one) => [inspected(one), inspected(one.data)]),
  'the files that are left': ({ folder }) => storedIn(folder),
  ...Object.fromEntries(
    LISTENERS.map((name) => [
      name,
      ({ told }) => told[name].flatMap((event) => [inspected(event), JSON.stringify(event)]),
    ]),
  ),
};

export function expectNoSecretInOutput(outcome) {
  const leaks = Object.entries(OUTPUTS).flatMap(([output, textsOf]) =>
    textsOf(outcome)
      .filter((text) => secretsIn(text).length > 0)
      .map((text) => ({ output, text })),
  );
  expect(leaks).toEqual([]);
}
