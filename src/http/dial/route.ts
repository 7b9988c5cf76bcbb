// The proxy, TLS and address settings that decide how an origin is reached.
import type { ConnectionOptions } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import { optional, record } from '../../base/arguments.js';
import { createHash } from '../../base/crypto.js';
import { optionWarner } from '../../base/option-warnings.js';
import type { HttpOptions, TLSOptions } from '../options.js';
import type { Target } from '../url.js';
import { allowedSubnets } from './address-guard.js';
import { subnetKey, type Subnet } from './subnet.js';
import { environmentProxy, parseProxy } from './proxy.js';

export type TlsSettings = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'rejectUnauthorized'>;

/** The options that decide how a connection is made. */
export interface Network {
  readonly proxy: Target | 'env' | undefined;
  readonly tls: TlsSettings;
  readonly allow: readonly Subnet[] | undefined;
  /** The same for equal `tls` and `publicOnly` settings, and for no others. */
  readonly key: string;
}

/** How to reach one origin. Connections are shared only between routes with the same `key`. */
export interface Route {
  readonly key: string;
  readonly origin: string;
  readonly proxy: Target | undefined;
  readonly network: Network;
}

function pem(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  if (isUint8Array(value)) return Buffer.from(value).toString();
  throw new TypeError(`tls.${name} must be PEM text or its bytes, got a value of type ${typeof value}`);
}

/** Options of `node:tls` that are not passed on. */
const OTHER_TLS_OPTIONS = [
  'minVersion',
  'maxVersion',
  'ciphers',
  'secureProtocol',
  'secureOptions',
  'secureContext',
  'servername',
  'checkServerIdentity',
  'pfx',
  'passphrase',
  'crl',
  'ecdhCurve',
  'sigalgs',
  'ALPNProtocols',
];

const warnOfSlips = optionWarner(
  ['ca', 'cert', 'key', 'rejectUnauthorized'],
  Object.fromEntries(
    OTHER_TLS_OPTIONS.map((name) => [
      name,
      `write dispatcher: new Agent({ connect: { ${name} } }), with undici's Agent`,
    ]),
  ),
  'tls.',
);

function tlsSettings(tls: TLSOptions = {}): TlsSettings {
  const { ca, cert, key, rejectUnauthorized } = record('tls', tls);
  warnOfSlips(tls);
  optional('tls.rejectUnauthorized', rejectUnauthorized, 'boolean');
  return {
    ...(ca !== undefined && { ca: [ca].flat().map((one) => pem('ca', one)) }),
    ...(cert !== undefined && { cert: pem('cert', cert) }),
    ...(key !== undefined && { key: pem('key', key) }),
    ...(rejectUnauthorized !== undefined && { rejectUnauthorized }),
  };
}

const PLAIN_NETWORK: Network = { proxy: undefined, tls: {}, allow: undefined, key: '[{},null]' };

/** Whether the process was told to have Node's own clients use the environment's proxy. */
function usesEnvironmentProxy(): boolean {
  const { NODE_USE_ENV_PROXY, NODE_OPTIONS = '' } = process.env;
  return (
    NODE_USE_ENV_PROXY === '1' ||
    NODE_OPTIONS.includes('--use-env-proxy') ||
    process.execArgv.includes('--use-env-proxy')
  );
}

export function networkOf(options: HttpOptions): Network {
  const { tls, publicOnly, dispatcher } = options;
  const { proxy = !dispatcher && !publicOnly && usesEnvironmentProxy() ? 'env' : undefined } = options;
  if (proxy === undefined && tls === undefined && publicOnly === undefined) return PLAIN_NETWORK;
  const allow = allowedSubnets(publicOnly);
  if (allow && (proxy !== undefined || dispatcher)) {
    throw new TypeError(
      `publicOnly can't be enforced with ${dispatcher ? 'dispatcher' : 'proxy'}, which picks the address`,
    );
  }
  if (dispatcher && (proxy !== undefined || tls !== undefined)) {
    throw new TypeError(
      `${tls ? 'tls' : 'proxy'} can't be applied to a dispatcher: set it on the dispatcher itself`,
    );
  }
  const settings = tlsSettings(tls);
  const identity = JSON.stringify([settings, allow?.map(subnetKey)]);
  return {
    proxy: proxy === undefined || proxy === 'env' ? proxy : parseProxy(proxy, 'proxy'),
    tls: settings,
    allow,
    key: tls === undefined ? identity : createHash('sha256').update(identity).digest('base64'),
  };
}

export function routeTo(target: Target, network: Network): Route {
  const proxy = network.proxy === 'env' ? environmentProxy(target) : network.proxy;
  const { origin } = target;
  return { key: `${origin} ${proxy?.origin} ${proxy?.authorization} ${network.key}`, origin, proxy, network };
}

/** Plain HTTP is handed to the proxy to forward. Only HTTPS is tunnelled, which is all that most proxies allow. */
export function forwardingProxy({ origin, proxy }: Route): Target | undefined {
  return origin.startsWith('http:') ? proxy : undefined;
}
