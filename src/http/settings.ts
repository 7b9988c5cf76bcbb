// Checks the HTTP options, and fills in their defaults.
import { bound, duration, optional, record, withSignal, wrongType, wrongValue } from '../base/arguments.js';
import { optionWarner } from '../base/option-warnings.js';
import { checkedRate } from './exchange/rate-limit.js';
import { TOKEN, headerRecord, type HeaderRecord } from './headers/request-headers.js';
import { networkOf, type Network } from './dial/route.js';
import type { Dispatcher, HttpOptions } from './options.js';

/** A call's HTTP options, checked and with their defaults. They are values, and never change. */
export interface HttpSettings extends Pick<
  HttpOptions,
  'reauthorize' | 'onEvent' | 'onRetry' | 'onProgress' | 'decompress'
> {
  readonly method: string | undefined;
  /** The caller's headers alone. */
  readonly headers: HeaderRecord;
  readonly maxRedirects: number;
  readonly maxSize: number;
  readonly connectTimeout: number;
  readonly readTimeout: number;
  readonly retries: number;
  /** `retries` was left unset, so an outage is waited out whatever the count. */
  readonly patient: boolean;
  readonly retryFor: number | undefined;
  readonly maxBytesPerSecond: number;
  readonly network: Network;
  readonly dispatcher: Dispatcher | undefined;
  readonly signals: readonly AbortSignal[];
}

const warnOfSlips = optionWarner(
  [
    'headers',
    'method',
    'body',
    'maxRedirects',
    'maxSize',
    'maxBytesPerSecond',
    'connectTimeout',
    'readTimeout',
    'retries',
    'retryFor',
    'reauthorize',
    'onEvent',
    'onRetry',
    'onProgress',
    'decompress',
    'proxy',
    'tls',
    'publicOnly',
    'dispatcher',
    'signal',
    'probe',
  ],
  {
    timeout: 'write connectTimeout and readTimeout, or signal: AbortSignal.timeout(ms) for the whole call',
    openTimeout: 'write connectTimeout, in milliseconds',
    retry: 'write retries',
    maxRetries: 'write retries',
    header: 'write headers',
    maxRedirections: 'write maxRedirects',
    maxContentLength: 'write maxSize',
    progressProc: 'write onProgress',
    abortSignal: 'write signal',
    maxConnections: 'it bounds the sockets of a client, so write createClient({ maxConnections })',
    agent: 'write proxy, tls or dispatcher',
    rejectUnauthorized: 'write tls: { rejectUnauthorized }',
    ca: 'write tls: { ca }',
  },
);

function checkedMethod(method: string | undefined): string | undefined {
  const upper = optional('method', method, 'string')?.toUpperCase();
  if (upper === undefined || (TOKEN.test(upper) && upper !== 'HEAD' && upper !== 'CONNECT')) return upper;
  const advice = upper === 'HEAD' ? ' (for the size and headers alone, call open() with probe: 1)' : '';
  throw wrongValue('method', `an HTTP method whose reply has a body${advice}`, method);
}

export function httpSettings(
  options: HttpOptions,
  owner: { readonly signals: readonly AbortSignal[]; readonly pool: { readonly slots: unknown } },
): HttpSettings {
  const { dispatcher } = record('options', options);
  warnOfSlips(options);
  if (dispatcher !== undefined && typeof dispatcher?.dispatch !== 'function') {
    throw wrongType('dispatcher', 'an undici dispatcher', dispatcher);
  }
  if (dispatcher && owner.pool.slots)
    throw new TypeError(
      "maxConnections can't be applied to a dispatcher: set connections on the dispatcher itself",
    );
  return {
    method: checkedMethod(options.method),
    headers: headerRecord(options.headers, options.body),
    maxRedirects: bound('maxRedirects', options.maxRedirects, 2),
    maxSize: bound('maxSize', options.maxSize, Infinity),
    // A dispatcher has a limit of its own, and only it can tell connecting from waiting in its queue.
    connectTimeout: duration('connectTimeout', options.connectTimeout, dispatcher ? 0 : 30_000) || Infinity,
    readTimeout: duration('readTimeout', options.readTimeout, 30_000) || Infinity,
    retries: bound('retries', options.retries, 3),
    patient: options.retries === undefined,
    retryFor: options.retryFor === undefined ? undefined : duration('retryFor', options.retryFor, 0),
    onEvent: optional('onEvent', options.onEvent, 'function'),
    reauthorize: optional('reauthorize', options.reauthorize, 'function'),
    onRetry: optional('onRetry', options.onRetry, 'function'),
    onProgress: optional('onProgress', options.onProgress, 'function'),
    decompress: optional('decompress', options.decompress, 'boolean'),
    maxBytesPerSecond: checkedRate(options.maxBytesPerSecond),
    network: networkOf(options),
    dispatcher,
    signals: withSignal(owner.signals, options.signal),
  };
}
