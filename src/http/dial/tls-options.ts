// The options of a TLS connection, with a context and a session shared among those with the same settings.
import { isIP } from 'node:net';
import type { ConnectionOptions, SecureContext, TLSSocket } from 'node:tls';
import { nodeTls } from '../lazy-require.cjs';
import { TLSError } from '../../base/errors.js';
import { defaultRoots } from './default-roots.js';
import type { Network, TlsSettings } from './route.js';

/** A map that forgets its oldest entry past a size. */
class RecentlyUsed<T> {
  readonly #entries = new Map<string, T>();

  constructor(private readonly size: number) {}

  get(key: string): T | undefined {
    return this.#entries.get(key);
  }

  set(key: string, value: T): T {
    this.delete(key);
    this.#entries.set(key, value);
    if (this.#entries.size > this.size) this.delete(this.#entries.keys().next().value as string);
    return value;
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}

/** Parsing a full bundle of certificates takes about 100 ms. */
const contexts = new RecentlyUsed<SecureContext>(16);
/** Resuming a session saves a round trip under TLS 1.2. */
const sessions = new RecentlyUsed<Buffer>(100);

/** Names a setting that holds something other than PEM, as the likely cause of a TLS failure. */
export function pemAdvice(settings: TlsSettings): string | undefined {
  const isNoPem = (value: unknown): boolean =>
    typeof value === 'string' && value !== '' && !value.includes('-----BEGIN ');
  const name = (['ca', 'cert', 'key'] as const).find((one) => [settings[one]].flat().some(isNoPem));
  return name && `tls.${name} is not PEM text: if it is a file's path, pass readFileSync(path) instead`;
}

function sharedContext(name: string, settings: TlsSettings): SecureContext {
  const tls = nodeTls();
  try {
    // As in curl, an intermediate certificate that the caller trusts needs no root above it.
    const options = { ...settings, allowPartialTrustChain: settings.ca !== undefined };
    return contexts.set(name, contexts.get(name) ?? tls.createSecureContext(options));
  } catch (cause) {
    const reason = pemAdvice(settings) ?? (cause as Error).message;
    throw new TLSError(`The tls option can't be used: ${reason}`, { cause });
  }
}

/** Starts a TLS connection, which resumes the last verified session of the same route and peer. */
export function connectTls(options: ConnectionOptions, sessionKey: string): TLSSocket {
  const socket = nodeTls().connect({ ...options, session: sessions.get(sessionKey) });
  // A resumed session is not checked again, so one that was let in unverified must not be kept.
  socket.on('session', (session: Buffer) => socket.authorized && sessions.set(sessionKey, session));
  return socket.on('error', () => sessions.delete(sessionKey));
}

/** A client certificate is meant for the origin alone, and is not shown to a proxy. */
export function tlsOptions(
  hostname: string,
  { tls, key }: Network,
  peer: 'origin' | 'proxy',
): ConnectionOptions {
  const { ca, rejectUnauthorized } = tls;
  const settings = peer === 'origin' ? tls : { ca };
  // Node's default context is cheap, and follows changes to the process's own trust.
  const ownContext = ca !== undefined || (peer === 'origin' && (tls.cert ?? tls.key) !== undefined);
  return {
    host: hostname,
    ALPNProtocols: ['http/1.1'],
    ...(!isIP(hostname) && { servername: hostname }),
    ...(rejectUnauthorized !== undefined && { rejectUnauthorized }),
    ...(ownContext && {
      secureContext: sharedContext(`${peer} ${key} ${ca ? '' : defaultRoots()}`, settings),
    }),
  };
}
