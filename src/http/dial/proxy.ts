// Reads a proxy's URL from an option or the environment.
import { InvalidUrlError } from '../../base/errors.js';
import { addressOf, parseTarget, type Target } from '../url.js';
import { inSubnet, parseAddress, parseSubnet } from './subnet.js';

/**
 * A proxy's URL has no path, so all before its last `@` is credentials. Left as they are, the backslash of
 * `DOMAIN\name` or a `#` in a password would end the host there.
 */
function withCredentialsEscaped(url: string): string {
  return url.replace(/(?<=^\s*https?:\/\/).*@/i, (credentials) =>
    credentials.replace(/[\\/?#]/g, encodeURIComponent),
  );
}

/** Parses a proxy's URL, which messages call `name`. */
export function parseProxy(url: unknown, name: string): Target {
  try {
    return parseTarget(typeof url === 'string' ? withCredentialsEscaped(url) : url, name);
  } catch (error) {
    if (!(error instanceof InvalidUrlError)) throw error;
    throw new InvalidUrlError(`${name} is not a proxy's URL. ${error.message}`);
  }
}

const fromEnvironment = (name: string): string | undefined =>
  process.env[name.toLowerCase()] || process.env[name] || undefined;

/** Whether an entry of `NO_PROXY` covers a host: `*`, a domain with its subdomains, an address or a range. */
function exempts(entry: string, hostname: string, port: number): boolean {
  if (entry === '*') return true;
  const [, host = entry, entryPort] =
    /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (entryPort !== undefined && Number(entryPort) !== port) return false;
  const address = parseAddress(hostname);
  if (!address) return `.${hostname}`.endsWith(`.${host.replace(/^\*?\./, '')}`);
  const subnet = parseSubnet(host);
  return subnet !== undefined && inSubnet(address, subnet);
}

/** The proxy that the environment names for a target, if any. Lower-case variables win. */
export function environmentProxy(target: Target): Target | undefined {
  const { hostname, port, secure } = addressOf(target.origin);
  const name = secure ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const url = fromEnvironment(name);
  const entries =
    fromEnvironment('NO_PROXY')
      ?.toLowerCase()
      .split(/[\s,]+/) ?? [];
  if (!url || entries.some((entry) => entry && exempts(entry, hostname, port))) return undefined;
  return parseProxy(url.includes('://') ? url : `http://${url}`, name);
}
