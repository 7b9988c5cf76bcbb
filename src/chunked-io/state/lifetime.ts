// Closing a reader, by a call or a signal, and releasing what it holds.
import { ignore, onAnyAbort } from '../../base/waiting/abort.js';
import { ClosedError } from '../../base/errors.js';
import type { ReaderOwner } from '../../base/owner.js';

type Reject = (reason: unknown) => void;

/** The lifetime of the reader that a part, a slice or a decompressed reader gets its bytes from. */
export type ParentLifetime = Pick<Lifetime, 'watch' | 'hold'>;

/** How signals reach a reader. Without `strong`, a long-lived signal does not keep a dropped one alive. */
interface Link {
  readonly weak: WeakRef<Lifetime>;
  strong: Lifetime | undefined;
  unsubscribe: () => void;
}

function subscribe(signals: readonly AbortSignal[], link: Link): () => void {
  return onAnyAbort(signals, (reason) => void link.weak.deref()?.close(reason).catch(ignore));
}

/** A link is held weakly here, because through `strong` it would keep its own reader from being collected. */
const dropped = new FinalizationRegistry<WeakRef<Link>>((link) => link.deref()?.unsubscribe());

/** Whether a reader is open, who is waiting on it, and what closing it releases. */
export class Lifetime {
  closed = false;
  /** Set if a signal closed it. */
  abort: { error: unknown } | undefined;
  #closedError: ClosedError | undefined;
  readonly #waiting = new Set<Reject>();
  readonly #watchers = new Set<Reject>();
  readonly #releases: (() => void | Promise<void>)[] = [];
  /** Unset once it has been called, so that a closed reader keeps nothing that it refers to. */
  #onClose: (() => unknown) | undefined;
  readonly #onReaderClosing: ReaderOwner['onReaderClosing'];
  #onCloseRun: Promise<void> | undefined;
  #insideOnClose = false;
  #closing: Promise<void> | undefined;
  #link: Link | undefined;
  #parent: ParentLifetime | undefined;
  #holds = 0;
  #pinned = false;

  constructor(
    { onClose, onReaderClosing }: ReaderOwner & { onClose: (() => unknown) | undefined },
    parent: ParentLifetime | undefined,
  ) {
    this.#parent = parent;
    this.#onClose = onClose;
    this.#onReaderClosing = onReaderClosing;
  }

  /** What reads reject with once it is closed. An error costs more than a small slice, so it is made on demand. */
  get reason(): unknown {
    return this.abort ? this.abort.error : (this.#closedError ??= new ClosedError('The reader is closed'));
  }

  throwIfClosed(): void {
    if (this.closed) throw this.reason;
  }

  /** Adds something for `close()` to do. */
  defer(release: () => void | Promise<void>): void {
    this.#releases.push(release);
  }

  /** Calls `watcher` once, with the reason, as soon as the reader or an ancestor closes. Returns the way to unsubscribe. */
  watch(watcher: Reject): () => void {
    const notify: Reject = (reason) => {
      unwatch();
      watcher(reason);
    };
    const unwatchParent = this.#parent?.watch(notify);
    const unwatch = (): void => {
      this.#watchers.delete(notify);
      unwatchParent?.();
    };
    this.#watchers.add(notify);
    return unwatch;
  }

  /** Closes when any of the signals aborts. */
  follow(signals: readonly AbortSignal[]): void {
    if (signals.length === 0) return;
    const link: Link = {
      weak: new WeakRef(this),
      strong: this.#holds > 0 ? this : undefined,
      unsubscribe: ignore,
    };
    link.unsubscribe = subscribe(signals, (this.#link = link));
    if (this.closed) return link.unsubscribe();
    dropped.register(this, new WeakRef(link));
    this.defer(link.unsubscribe);
  }

  /** Something that the collector can't release hangs on this reader, so its signals must keep it. */
  pin(): void {
    if (this.#pinned || this.closed) return;
    this.#pinned = true;
    this.defer(this.hold());
  }

  /** Makes the signals of this reader and of its ancestors keep them, until the result is called. */
  hold(): () => void {
    const releaseParent = this.#parent?.hold();
    this.#holds++;
    this.#relink();
    return () => {
      this.#holds--;
      this.#relink();
      releaseParent?.();
    };
  }

  #relink(): void {
    if (this.#link) this.#link.strong = this.#holds > 0 || this.#waiting.size > 0 ? this : undefined;
  }

  /** Settles as `work` does, or rejects at once when the reader is closed first. */
  guard<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(reject);
        this.#relink();
      };
      if (this.closed) reject(this.reason);
      this.#waiting.add(reject);
      this.#relink();
      work.then(
        (value) => (leave(), resolve(value)),
        (error: unknown) => (leave(), reject(error)),
      );
    });
  }

  /** Runs `onClose` if it has not run. Only the first caller hears of its failure. */
  runOnClose(): Promise<void> {
    if (this.#onCloseRun) return this.#onCloseRun.catch(ignore);
    return (this.#onCloseRun = Promise.resolve().then(async () => {
      this.#insideOnClose = true;
      const result = (async () => await this.#onClose?.())();
      this.#insideOnClose = false;
      this.#onClose = undefined;
      await result;
    }));
  }

  /** Rejects whoever waits, then releases everything. Only the first caller hears of a failure. */
  close(reason?: unknown): Promise<void> {
    const first = !this.closed;
    if (first) {
      this.closed = true;
      this.#parent = undefined;
      if (reason !== undefined) this.abort = { error: reason };
      for (const reject of this.#waiting) reject(this.reason);
      this.#waiting.clear();
      this.#closing = this.#release();
      this.#onReaderClosing?.(this.#closing.catch(ignore));
      for (const watcher of this.#watchers) watcher(this.reason);
    }
    const quiet = this.#closing?.catch(ignore);
    // Closing waits for onClose, so an onClose that closes the reader must not wait in turn.
    if (this.#insideOnClose || !quiet) return Promise.resolve();
    return first ? (this.#closing as Promise<void>) : quiet;
  }

  async #release(): Promise<void> {
    const results = await Promise.allSettled(this.#releases.splice(0).map(async (release) => release()));
    await this.runOnClose();
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }
}
