type Listener = (reason: unknown) => void;

/** Each signal gets one real listener, so any number of calls can share it with no warning. */
const subscribers = new WeakMap<AbortSignal, Set<Listener>>();

function notify(event: Event): void {
  const signal = event.target as AbortSignal;
  const listeners = subscribers.get(signal) ?? [];
  subscribers.delete(signal);
  for (const listener of listeners) listener(signal.reason);
}

export function ignore(): void {}

/** Calls `listener` when the signal aborts, at once if it has. Returns the way to unsubscribe. */
export function onAbort(signal: AbortSignal | undefined, listener: Listener): () => void {
  if (signal?.aborted) listener(signal.reason);
  if (!signal || signal.aborted) return ignore;
  const listeners = subscribers.get(signal) ?? new Set();
  if (listeners.size === 0) {
    subscribers.set(signal, listeners);
    signal.addEventListener('abort', notify, { once: true });
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', notify);
  };
}

/** As `onAbort`, for whichever of several signals aborts. */
export function onAnyAbort(signals: readonly AbortSignal[], listener: Listener): () => void {
  const subscriptions = signals.map((signal) => onAbort(signal, listener));
  return () => subscriptions.forEach((unsubscribe) => unsubscribe());
}

/** Runs `work` under a controller of its own, which any of `signals` aborts for as long as it runs. */
export async function underSignals<T>(
  signals: readonly AbortSignal[],
  work: (controller: AbortController) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const unsubscribe = onAnyAbort(signals, (reason) => controller.abort(reason));
  try {
    controller.signal.throwIfAborted();
    return await work(controller);
  } finally {
    unsubscribe();
  }
}

/** Stops waiting for `work`, which can't be stopped itself, when the signal aborts. */
export function untilAborted<T>(work: T | PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const unsubscribe = onAbort(signal, reject);
    void Promise.resolve(work).then(resolve, reject).finally(unsubscribe);
  });
}

/** Waits, and rejects with the signal's reason if it aborts first. */
export async function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await untilAborted(new Promise((resolve) => (timer = setTimeout(resolve, milliseconds))), signal);
  } finally {
    clearTimeout(timer);
  }
}
