// Carries cookies along one chain of redirects.
import { pathnameOf, type Target } from '../url.js';
import { parseCookieDate } from './cookie-date.js';
import { trimBlanks } from './reply-headers.js';

interface Cookie {
  name: string;
  value: string;
  path: string;
  secure: boolean;
  /** In milliseconds since 1970. */
  expires: number;
}

function split(pair: string): [name: string, value: string] {
  const at = pair.indexOf('=');
  return at < 0 ? [trimBlanks(pair), ''] : [trimBlanks(pair.slice(0, at)), trimBlanks(pair.slice(at + 1))];
}

/** One `Set-Cookie` (RFC 6265, 5.2). A malformed attribute is ignored, and of the others the last counts. */
function parseCookie(line: string): Cookie | undefined {
  const [pair = '', ...attributes] = line.split(';');
  const [name, value] = split(pair);
  if (!name || !pair.includes('=')) return undefined;
  const cookie = { name, value, path: '/', secure: false, expires: Infinity };
  let maxAge: number | undefined;
  for (const [attribute, setting] of attributes.map(split)) {
    const key = attribute.toLowerCase();
    if (key === 'path') cookie.path = setting.startsWith('/') ? setting : '/';
    if (key === 'secure') cookie.secure = true;
    if (key === 'max-age' && /^-?\d+$/.test(setting)) maxAge = Number(setting);
    const date = key === 'expires' ? parseCookieDate(setting) : NaN;
    if (!Number.isNaN(date)) cookie.expires = date;
  }
  if (maxAge !== undefined) cookie.expires = maxAge > 0 ? Date.now() + maxAge * 1000 : -Infinity;
  return cookie;
}

function covers({ path, secure, expires }: Cookie, target: Target): boolean {
  const folder = path.endsWith('/') ? path : `${path}/`;
  const onPath = `${pathnameOf(target)}/`.startsWith(folder);
  return onPath && expires > Date.now() && (!secure || target.origin.startsWith('https:'));
}

/** The cookies of one redirect chain. Each goes back only to the host and port that set it, whatever its `Domain`. */
export class CookieJar {
  readonly #hosts = new Map<string, Map<string, Cookie>>();

  store(target: Target, setCookies: readonly string[]): void {
    const cookies = this.#hosts.get(target.host) ?? new Map<string, Cookie>();
    this.#hosts.set(target.host, cookies);
    for (const cookie of setCookies.map(parseCookie)) {
      // Cookies of one name under two paths are two cookies (RFC 6265, 5.3).
      if (cookie) cookies.set(`${cookie.name};${cookie.path}`, cookie);
    }
  }

  /** The `Cookie` header for a hop: the caller's own, with the chain's added or put in their place. */
  header(target: Target, own: string | undefined): string | undefined {
    if (this.#hosts.size === 0) return own;
    const cookies = [...(this.#hosts.get(target.host)?.values() ?? [])]
      .filter((cookie) => covers(cookie, target))
      .sort((a, b) => b.path.length - a.path.length);
    if (cookies.length === 0) return own;
    const kept = (own?.split(';') ?? [])
      .filter((pair) => !cookies.some(({ name }) => name === split(pair)[0]))
      .map(trimBlanks);
    return [...kept, ...cookies.map(({ name, value }) => `${name}=${value}`)].join('; ');
  }
}
