// Tells a call's events to `onEvent`, the diagnostics channel and `NODE_DEBUG`.
import { channel } from 'node:diagnostics_channel';
import type { DebugLogger } from 'node:util';
import { util } from '../base/builtins.js';
import type { EventDetails, KnownReason, TransferEvent } from './event-types.js';
import { pathnameOf, type Target } from './url.js';

const subscribers = /* @__PURE__ */ channel('chunked-io');
let logger: DebugLogger | undefined;
const debug = (): DebugLogger => (logger ??= util().debuglog('chunked-io'));

let lastCall = 0;

/** A reason, and the sentence that tells it. The sentence must hold no secret. */
export interface Cause {
  readonly reason: KnownReason;
  readonly text: string;
}

/** What a call has sent and received. Sockets may hold this, since it refers to nothing of the caller's. */
export interface Traffic {
  requests: number;
  bytes: number;
}

function codeOrName(error: unknown): string {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return typeof code === 'string' ? code : typeof name === 'string' ? name : 'Error';
}

function warnOfListener(error: unknown): void {
  const detail = error instanceof Error ? error.message : codeOrName(error);
  process.emitWarning(`chunked-io's onEvent threw: ${detail}`, { code: 'CHUNKED_IO_ON_EVENT' });
}

/** The events of one call, with a method for each kind. With nobody listening, none is built. */
export class CallEvents {
  readonly traffic: Traffic = { requests: 0, bytes: 0 };
  readonly #call = ++lastCall;
  readonly #onEvent: ((event: TransferEvent) => unknown) | undefined;
  /** What the call is about: its own URL, or for an upload the first one that it sent to. */
  #subject: Target | undefined;
  #ended = false;

  constructor(onEvent: ((event: TransferEvent) => unknown) | undefined) {
    this.#onEvent = onEvent;
  }

  get #heard(): boolean {
    return !this.#ended && (this.#onEvent !== undefined || subscribers.hasSubscribers || debug().enabled);
  }

  about(target: Target): void {
    this.#subject ??= target;
  }

  request(target: Target, method: string, range: string | undefined): void {
    this.about(target);
    this.traffic.requests++;
    if (!this.#heard) return;
    const message = `Sending ${method}${range ? ` for ${range}` : ''}.`;
    this.#emit({ type: 'request', method, range }, message, target);
  }

  response(target: Target, status: number): void {
    if (this.#heard) this.#emit({ type: 'response', status }, `Got status ${status}.`, target);
  }

  retry({ reason, text }: Cause, attempt: number, delay: number, target?: Target): void {
    if (!this.#heard) return;
    this.#emit({ type: 'retry', reason, attempt, delay }, `${text}. Trying again in ${delay} ms.`, target);
  }

  resume(bytes: number): void {
    if (this.#heard) this.#emit({ type: 'resume', bytes }, `Going on from ${bytes} saved bytes.`);
  }

  fallback({ reason, text }: Cause, instead: string): void {
    if (this.#heard) this.#emit({ type: 'fallback', reason }, `${text}. ${instead}.`);
  }

  restart({ reason, text }: Cause, bytes: number): void {
    if (!this.#heard) return;
    this.#emit({ type: 'restart', reason, bytes }, `${text}. Throwing away ${bytes} bytes.`);
  }

  /** The last event, whatever still runs. */
  end(failure?: { error: unknown }): void {
    if (this.#heard) {
      const { requests, bytes } = this.traffic;
      const error = failure && codeOrName(failure.error);
      const message = `${error ? `Failed with ${error}` : 'Done'} after ${requests} requests and ${bytes} bytes.`;
      this.#emit({ type: 'end', requests, bytes, error }, message);
    }
    this.#ended = true;
  }

  #emit(details: EventDetails, message: string, target: Target | undefined = this.#subject): void {
    const url = target ? target.origin + pathnameOf(target) : '';
    const event: TransferEvent = { ...details, call: this.#call, url, message };
    if (debug().enabled)
      debug()(
        '#%d %s %s %s',
        event.call,
        'reason' in event ? `${event.type} (${event.reason})` : event.type,
        url,
        message,
      );
    if (subscribers.hasSubscribers) subscribers.publish({ ...event });
    try {
      const result = this.#onEvent?.(event);
      if (result instanceof Promise) result.catch(warnOfListener);
    } catch (error) {
      warnOfListener(error);
    }
  }
}
