// Stopping work: a cheap stand-in for AbortController, and ways to wait under it or a caller's signal.
import { clearTimeout, setTimeout } from './timers.js';

type Listener = (reason: unknown) => void;

export function ignore(): void {}

/** Work that can be aborted. It stands in for an `AbortController`, which is slow to make and to listen to. */
export class AbortScope {
  aborted = false;
  reason: unknown;
  /** Most scopes never get a listener. */
  #listeners: Set<Listener> | undefined;

  get watched(): boolean {
    return Boolean(this.#listeners?.size);
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.#listeners?.forEach((listener) => listener(reason));
    this.#listeners = undefined;
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  /** A scope that can be aborted alone, and that follows this one for as long as this one lives. */
  child(): AbortScope {
    const child = new AbortScope();
    this.onAbort((reason) => child.abort(reason));
    return child;
  }

  /** Calls `listener` on abort, at once if that has happened. Returns the way to unsubscribe. */
  onAbort(listener: Listener): () => void {
    if (this.aborted) listener(this.reason);
    else (this.#listeners ??= new Set()).add(listener);
    return () => void this.#listeners?.delete(listener);
  }
}

/** A caller's signal, or a scope of ours. */
export type Signal = AbortSignal | AbortScope;

/** Each of the caller's signals gets one real listener, so any number of calls can share it with no warning. */
const relays = new WeakMap<AbortSignal, AbortScope>();

function relay(event: Event): void {
  const signal = event.target as AbortSignal;
  relays.get(signal)?.abort(signal.reason);
}

function onAbort(signal: Signal, listener: Listener): () => void {
  if (signal instanceof AbortScope) return signal.onAbort(listener);
  const scope = relays.get(signal) ?? new AbortScope();
  relays.set(signal, scope);
  if (signal.aborted) scope.abort(signal.reason);
  else if (!scope.watched) signal.addEventListener('abort', relay, { once: true });
  const unsubscribe = scope.onAbort(listener);
  return () => {
    unsubscribe();
    if (!scope.watched) signal.removeEventListener('abort', relay);
  };
}

/** Calls `listener` when any of the signals aborts, at once if one has. Returns the way to unsubscribe. */
export function onAnyAbort(signals: readonly Signal[], listener: Listener): () => void {
  const subscriptions = signals.map((signal) => onAbort(signal, listener));
  return () => subscriptions.forEach((unsubscribe) => unsubscribe());
}

/** Runs `work` in a scope of its own, which any of `signals` aborts for as long as it runs. */
export async function underSignals<T>(
  signals: readonly Signal[],
  work: (scope: AbortScope) => Promise<T>,
): Promise<T> {
  const scope = new AbortScope();
  const unsubscribe = onAnyAbort(signals, (reason) => scope.abort(reason));
  try {
    scope.throwIfAborted();
    return await work(scope);
  } finally {
    unsubscribe();
  }
}

/** Stops waiting for `work`, which can't be stopped itself, when the scope aborts. */
export function untilAborted<T>(work: T | PromiseLike<T>, scope: AbortScope): Promise<T> {
  return new Promise((resolve, reject) => {
    const unsubscribe = scope.onAbort(reject);
    void Promise.resolve(work).then(resolve, reject).finally(unsubscribe);
  });
}

/** Waits, and rejects with the scope's reason if it aborts first. */
export async function sleep(milliseconds: number, scope: AbortScope): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await untilAborted(new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))), scope);
  } finally {
    clearTimeout(timer);
  }
}
