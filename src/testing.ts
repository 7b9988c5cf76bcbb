// `chunked-io/testing`: lets a test's mocks see the library's requests.
import { wrongType } from './base/arguments.js';
import { fetchDispatcher } from './testing/fetch-dispatcher.js';
import { addInterception } from './http/interception.js';
import type { Dispatcher } from './http/options.js';

/** A running {@link intercept}. */
export interface Interception extends Disposable {
  /** Gives requests back to the interception before this one, or to the network. Safe to repeat. */
  stop(): void;
  /** The same as {@link Interception.stop}, for `using`. */
  [Symbol.dispose](): void;
}

/**
 * Until it is stopped, sends every call that has no `dispatcher` of its own through `globalThis.fetch`, as
 * that is at the time of each request, or through the given dispatcher. So msw, nock and a global
 * `MockAgent` see it.
 *
 * For tests only: `proxy`, `tls` and `publicOnly` act on sockets, so they are checked and then have no effect.
 */
export function intercept(dispatcher: Dispatcher = fetchDispatcher): Interception {
  if (typeof dispatcher?.dispatch !== 'function')
    throw wrongType('dispatcher', 'an undici dispatcher', dispatcher);
  const stop = addInterception(dispatcher);
  return { stop, [Symbol.dispose]: stop };
}
