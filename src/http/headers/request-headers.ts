// Checks the headers that a caller wants sent.
import { quote } from '../../base/arguments.js';
import { POSITIONAL } from '../../base/reader-symbol.js';
import type { HeaderValues } from '../options.js';

/** Headers by lower-case name. */
export type HeaderRecord = Record<string, string>;

export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
/** undici frames and upgrades requests itself. */
const RESERVED = new Set(['transfer-encoding', 'keep-alive', 'upgrade', 'expect']);

/** Checks a caller's headers, for a request with this `body`. No message repeats a value, which may be a secret. */
export function headerRecord(headers: HeaderValues | undefined, body?: unknown): HeaderRecord {
  if (headers === undefined) return {};
  if (typeof headers !== 'object' || headers === null) {
    throw new TypeError(`headers must be a record or Headers, got a value of type ${typeof headers}`);
  }
  const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  const checked = new Map<string, string>();
  for (const entry of entries) {
    if (!Array.isArray(entry))
      throw new TypeError('headers must be a record or Headers, got a list of other values');
    const [key, given] = entry;
    if (given === undefined) continue;
    const name = String(key).toLowerCase();
    // A whole "Name: secret" line is a common slip for a name.
    if (!TOKEN.test(name))
      throw new TypeError(`headers has an invalid name, starting ${quote(name.split(/[\s:]/, 1)[0])}`);
    // This one only keeps a reader from being sent with its length.
    const chunksReader =
      name === 'transfer-encoding' && /^chunked$/i.test(String(given)) && POSITIONAL in Object(body);
    if (RESERVED.has(name) && !chunksReader)
      throw new TypeError(`headers can't set ${quote(name)}, which belongs to the connection`);
    const parts: unknown[] = Array.isArray(given) ? given : [given];
    const value = parts.join(name === 'cookie' ? '; ' : ', ');
    if (
      !parts.every((part) => typeof part === 'string' || typeof part === 'number') ||
      !FIELD_VALUE.test(value)
    ) {
      throw new TypeError(
        `headers[${quote(name)}] must be latin1 text with no line break or control character`,
      );
    }
    checked.set(name, value);
  }
  return Object.fromEntries(checked);
}
