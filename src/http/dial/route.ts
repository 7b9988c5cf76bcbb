// The proxy, TLS and address settings that decide how an origin is reached.
import type { ConnectionOptions } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import { optional, record } from '../../base/arguments.js';
import { createHash } from '../../base/builtins.js';
import { optionWarner } from '../../base/option-warnings.js';
import type { HttpOptions, TLSOptions } from '../options.js';
import type { Target } from '../url.js';
import { allowedSubnets } from './address-guard.js';
import { defaultRoots } from './default-roots.js';
import { subnetKey, type Subnet } from './subnet.js';
import { defaultProxy, environmentProxy, parseProxy } from './proxy.js';

export type TlsSettings = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'rejectUnauthorized'>;

/** The options that decide how a connection is made. */
export interface Network {
  /** With `as Node`, it is whichever Node's own clients would use. */
  readonly proxy: Target | 'env' | 'as Node' | undefined;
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

const PLAIN_NETWORK: Network = { proxy: 'as Node', tls: {}, allow: undefined, key: '[{},null]' };

function proxySetting(proxy: HttpOptions['proxy'], publicOnly: boolean): Network['proxy'] {
  if (proxy === undefined) return publicOnly ? undefined : 'as Node';
  return proxy === 'env' ? proxy : parseProxy(proxy, 'proxy');
}

export function networkOf(options: HttpOptions): Network {
  const { proxy, tls, publicOnly, dispatcher } = options;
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
    proxy: proxySetting(proxy, allow !== undefined),
    tls: settings,
    allow,
    key: tls === undefined ? identity : createHash('sha256').update(identity).digest('base64'),
  };
}

export function routeTo(target: Target, network: Network): Route {
  const { proxy: setting, tls } = network;
  const proxy =
    setting === 'as Node' ? defaultProxy(target) : setting === 'env' ? environmentProxy(target) : setting;
  const { origin } = target;
  const usesTls = origin.startsWith('https:') || proxy?.origin.startsWith('https:');
  const roots = usesTls && tls.ca === undefined ? defaultRoots() : 0;
  return {
    key: `${origin} ${proxy?.origin} ${proxy?.authorization} ${network.key} ${roots}`,
    origin,
    proxy,
    network,
  };
}

/** Plain HTTP is handed to the proxy to forward. Only HTTPS is tunnelled, which is all that most proxies allow. */
export function forwardingProxy({ origin, proxy }: Route): Target | undefined {
  return origin.startsWith('http:') ? proxy : undefined;
}
