// What the requests of one public call share, and ending them all when it fails.
import { underSignals, type AbortScope } from '../base/abort.js';
import { ClosedError } from '../base/errors.js';
import type { Request } from './request.js';
import type { HttpSettings } from './settings.js';

/** What one call shares between all its requests. Aborting the scope ends them all. */
export interface Call {
  readonly request: Request;
  readonly settings: HttpSettings;
  readonly scope: AbortScope;
}

const FAILED = new ClosedError('The call has failed');

/**
 * Runs the requests of one call under the caller's signals. If `work` fails, they are all ended.
 * What it leaves open on success belongs to its result.
 */
export async function runCall<T>(
  request: Request,
  settings: HttpSettings,
  work: (call: Call) => Promise<T>,
): Promise<T> {
  let call: Call | undefined;
  settings.events.about(request.target);
  try {
    return await underSignals(settings.signals, (scope) => work((call = { request, settings, scope })));
  } catch (error) {
    call?.scope.abort(FAILED);
    request.body?.close?.();
    settings.events.end({ error });
    throw error;
  }
}
