// Reads a proxy's URL from an option or the environment, and asks Node whether that is the default.
import { isIP, isIPv4 } from 'node:net';
import { InvalidUrlError } from '../../base/errors.js';
import { addressOf, parseTarget, type Target } from '../url.js';
import { inSubnet, parseAddress, parseSubnet, type Address } from './subnet.js';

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
    const advice = /^\s*socks/i.test(String(url)) ? '. For SOCKS, pass a dispatcher that speaks it' : '';
    throw new InvalidUrlError(`${name} is not a proxy's URL. ${error.message}${advice}`);
  }
}

type Environment = Readonly<Record<string, string | undefined>>;

const variable = (environment: Environment, name: string): string | undefined =>
  environment[name.toLowerCase()] || environment[name] || undefined;

/** Only full addresses count, as in curl and Node. The URL parser would read `169.254/16` as 169.0.0.254/16. */
function coversAddress(entry: string, address: Address): boolean {
  const ends = entry.split('-');
  if (ends.length === 2 && ends.every(isIPv4)) {
    const [first, last] = ends.map(parseAddress) as [Address, Address];
    return address.bits === 32 && first.value <= address.value && address.value <= last.value;
  }
  const subnet = isIP(entry.replace(/\/\d+$/, '')) ? parseSubnet(entry) : undefined;
  return subnet !== undefined && inSubnet(address, subnet);
}

/** Whether an entry of `NO_PROXY` covers a host: `*`, a domain with its subdomains, an address or a range. */
function exempts(entry: string, hostname: string, port: number): boolean {
  if (entry === '*') return true;
  const [, host = entry, entryPort] =
    /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (entryPort !== undefined && Number(entryPort) !== port) return false;
  const address = parseAddress(hostname);
  return address ? coversAddress(host, address) : `.${hostname}`.endsWith(`.${host.replace(/^\*?\./, '')}`);
}

const proxyVariable = ({ origin }: Target): string =>
  origin.startsWith('https:') ? 'HTTPS_PROXY' : 'HTTP_PROXY';

/** The proxy that the environment names for a target, if any. Lower-case variables win. */
export function environmentProxy(target: Target, environment: Environment = process.env): Target | undefined {
  const name = proxyVariable(target);
  const url = variable(environment, name);
  if (!url) return undefined;
  const { hostname, port } = addressOf(target.origin);
  const entries = (variable(environment, 'NO_PROXY') ?? '')
    .toLowerCase()
    .replace(/(?<=\d)\s*-\s*(?=\d)/g, '-')
    .split(/[\s,]+/);
  if (entries.some((entry) => entry && exempts(entry, hostname, port))) return undefined;
  return parseProxy(url.includes('://') ? url : `http://${url}`, name);
}

/**
 * Whether the switch is set in a way that Node's own agent may not show: this Node does not have it, the variable was
 * set after the start, or the agent has been replaced. Where the switch may have been turned off, Node alone knows.
 */
function isSwitchedOn(): boolean {
  const { NODE_USE_ENV_PROXY, NODE_OPTIONS = '' } = process.env;
  const flags = `${NODE_OPTIONS} ${process.execArgv.join(' ')}`;
  if (/--no-use.env.proxy|-config-file/.test(flags)) return false;
  return NODE_USE_ENV_PROXY === '1' || flags.includes('--use-env-proxy');
}

/**
 * The proxy that `http.get` would use now.
 *
 * Undocumented: it rests on an agent keeping its `proxyEnv` in `options`. test/http/dial/follow-node.test.ts pins it.
 */
export function defaultProxy(target: Target): Target | undefined {
  const { globalAgent } = process.getBuiltinModule(
    target.origin.startsWith('https:') ? 'node:https' : 'node:http',
  );
  const { proxyEnv } = (globalAgent as { options?: { proxyEnv?: Environment } } | undefined)?.options ?? {};
  if ((proxyEnv ?? process.env) === process.env && isSwitchedOn()) return environmentProxy(target);
  // Node goes direct where the variable names no http or https proxy.
  const isUsable = proxyEnv && /^https?:\/\//.test(variable(proxyEnv, proxyVariable(target)) ?? '');
  return isUsable ? environmentProxy(target, proxyEnv) : undefined;
}
