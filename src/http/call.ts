// What the requests of one public call share, and ending them all when it fails.
import { underSignals, type AbortScope } from '../base/waiting/abort.js';
import { ClosedError } from '../base/errors.js';
import { Credentials } from './credentials.js';
import type { HttpOptions } from './options.js';
import { firstRequest, type Request } from './exchange/request.js';
import type { HttpSettings } from './settings.js';
import { parseTarget } from './url.js';

/** What one call shares between all its requests. Aborting the scope ends them all. */
export interface Call {
  /** As the caller gave it. What is sent comes from `credentials`. */
  readonly request: Request;
  readonly credentials: Credentials;
  readonly settings: HttpSettings;
  readonly scope: AbortScope;
  /** The call has settled, or its reader is closing. */
  end(this: void, failure?: { error: unknown }): void;
}

const FAILED = new ClosedError('The call has failed');

/**
 * Runs the requests of one call under the caller's signals. If `work` fails, they are all ended.
 * What it leaves open on success belongs to its result, which must call `end`.
 */
export async function runCall<T>(
  url: string | URL,
  body: HttpOptions['body'],
  settings: HttpSettings,
  work: (call: Call) => Promise<T>,
): Promise<T> {
  const request = firstRequest(parseTarget(url), settings, body);
  const credentials = new Credentials(url, request, settings.reauthorize);
  const end: Call['end'] = (failure) => {
    credentials.close(failure?.error);
    settings.events.end(failure);
  };
  let call: Call | undefined;
  settings.events.about(request.target);
  try {
    return await underSignals(settings.signals, (scope) =>
      work((call = { request, credentials, settings, scope, end })),
    );
  } catch (error) {
    call?.scope.abort(FAILED);
    request.body?.close?.();
    end({ error });
    throw error;
  }
}
