// Names hidden staging files for their process, and removes those that a dead process has left behind.
import { opendir, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { AbortScope, ignore } from '../../base/waiting/abort.js';
import { randomUUID } from '../../base/builtins.js';
import { clearTimeout, setTimeout } from '../../base/waiting/timers.js';
import { fewAtOnce } from './few-at-once.js';
import { lookUpOwner, thisOwner } from './file-owner.js';

/** Only a download that has lasted this long lists its folder, so quick ones pay nothing. */
const SWEEP_AFTER = 1000;
/** A folder is not listed again for this many milliseconds per entry, which keeps listing under 1% of the time. */
const REST_PER_ENTRY = 1;
/** Entries for each trip to libuv's pool. Node's 32 make a huge folder slow to list. */
const ENTRIES_PER_READ = 1024;

const STAGING_NAME = /^\.chunked-io-[\da-f-]{36}_([\da-f]{12})_(\d*)_(\d+)_([\da-f-]+)\.part$/;

/** A new path for a hidden staging file. */
export function privatePathIn(folder: string): string {
  const { host, namespace, pid, thread } = thisOwner();
  return join(folder, `.chunked-io-${[randomUUID(), host, namespace, pid, thread].join('_')}.part`);
}

function isOrphan(name: string): boolean {
  const [matched, host = '', namespace = '', pid = '', thread = ''] = STAGING_NAME.exec(name) ?? [];
  return matched !== undefined && lookUpOwner({ host, namespace, pid, thread }) === 'dead';
}

/** Folders that are being listed, or have just been. All downloads share it. */
const recentlySwept = new Set<string>();

/** Removes a folder's orphans once, in the background of a download. It never fails that download. */
export class OrphanSweep {
  readonly #timer: NodeJS.Timeout;
  #sweeping: Promise<void> | undefined;
  readonly #scope = new AbortScope();

  constructor(folder: string) {
    this.#timer = setTimeout(
      () => void (this.#sweeping = fewAtOnce.through(this.#scope, () => this.#sweep(folder)).catch(ignore)),
      SWEEP_AFTER,
    ).unref();
  }

  async #sweep(folder: string): Promise<void> {
    if (recentlySwept.has(folder)) return;
    recentlySwept.add(folder);
    let entries = 0;
    try {
      for await (const { name } of await opendir(folder, { bufferSize: ENTRIES_PER_READ })) {
        if (this.#scope.aborted) break;
        entries++;
        if (isOrphan(name)) await unlink(join(folder, name)).catch(ignore);
      }
    } finally {
      const rest = Math.max(SWEEP_AFTER, entries * REST_PER_ENTRY);
      setTimeout(() => recentlySwept.delete(folder), rest).unref();
    }
  }

  /** Waits for a sweep that has begun, and lets none begin. */
  finish(): Promise<void> | undefined {
    clearTimeout(this.#timer);
    return this.#sweeping;
  }

  /** The same, but a sweep that has begun stops at its next entry. */
  cancel(): Promise<void> | undefined {
    this.#scope.abort(undefined);
    return this.finish();
  }
}
