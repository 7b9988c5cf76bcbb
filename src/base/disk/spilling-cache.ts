// Scratch space that starts in memory and moves to a tempfile as it grows.
import { ignore } from '../abort.js';
import { ClosedError, SourceChangedError } from '../errors.js';
import { Extents } from '../extents.js';
import { clearTimeout, setTimeout } from '../timers.js';
import { CacheFile, explainFullDisk } from './cache-file.js';
import { readFully, writeFully } from './file-io.js';

/** Memory is held in pages of this size, so that all caches can reuse each other's. */
const PAGE = 64 * 1024;
/** The most that one write or read moves. Smaller ones cost system calls, larger ones memory. */
export const MAX_BATCH = 2 ** 20;
/** The batches that gather in all of the process share this much, so only a few caches have large ones. */
const BATCH_BUDGET = 4 * 2 ** 20;
/** After this many milliseconds without a new batch, the rest is written too, so an idle cache holds no memory. */
const IDLE = 100;

/** How many caches are gathering a batch. */
let gathering = 0;
/** Pages for reuse. They are held weakly, so the collector frees them when they are not in demand. */
let sparePages: WeakRef<Buffer[]> | undefined;

function spares(): Buffer[] {
  let pages = sparePages?.deref();
  if (!pages) sparePages = new WeakRef((pages = []));
  return pages;
}

const dropped = new FinalizationRegistry<CacheFile>((file) => file.abandon());

interface Page {
  bytes: Buffer;
  /** The number of the batch that takes all of its bytes to the file. Unset while some are in no batch. */
  batch: number | undefined;
}

export interface CacheSettings {
  readonly memoryLimit: number;
  readonly tmpDir: string | undefined;
  readonly namedCache: boolean;
}

/**
 * Bytes by address, which may be overwritten. Its user keeps track of what is where. The file is never longer
 * than the highest address written. A page leaves memory only once it is in the file, so a full disk loses nothing.
 */
export class SpillingCache {
  readonly named: boolean;
  readonly #memoryLimit: number;
  readonly #tmpDir: string | undefined;
  /** By the address of their first byte. */
  readonly #pages = new Map<number, Page>();
  /** The addresses whose latest bytes are in a page. */
  readonly #inMemory = new Extents();
  #unbatched = 0;
  #batches = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  #file: CacheFile | undefined;
  /** The last write to the file. Once it has failed, so has every later one. */
  #writing: Promise<void> = Promise.resolve();
  /** The reads of the file so far. A write waits for those before it, as it may overwrite their bytes. */
  #reading: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(settings: CacheSettings) {
    this.named = settings.namedCache;
    this.#memoryLimit = settings.memoryLimit;
    this.#tmpDir = settings.tmpDir;
  }

  /** Copies the chunk in before it returns. A promise, if one is returned, is backpressure. */
  write(address: number, chunk: Buffer): Promise<void> | undefined {
    if (this.#closed) throw new ClosedError('The reader is closed');
    const end = address + chunk.length;
    for (let at = address; at < end;) {
      const offset = at % PAGE;
      at += chunk.copy(this.#pageToWrite(at - offset, offset + end - at), offset, at - address);
    }
    this.#inMemory.add(address, end);
    this.#unbatched += chunk.length;
    if (!this.#file) return this.#overLimit ? this.#flush() : undefined;
    if (!this.#idleTimer) {
      gathering++;
      this.#idleTimer = setTimeout(() => this.#rest(), IDLE).unref();
    }
    if (this.#unbatched < Math.min(MAX_BATCH, Math.max(PAGE, BATCH_BUDGET / gathering))) return undefined;
    const previous = this.#writing;
    this.#idleTimer.refresh();
    this.#flush(end - (end % PAGE)).catch(ignore);
    return previous;
  }

  /** Scattered addresses take more memory than their bytes, so the pages are counted too. */
  get #overLimit(): boolean {
    const allocated = this.#pages.size * PAGE;
    const limit = this.#memoryLimit;
    return allocated > limit && (allocated - PAGE > limit || this.#inMemory.total > limit);
  }

  /** The first page starts small and doubles, so that a short source takes little memory. */
  #pageToWrite(start: number, needed: number): Buffer {
    const old = this.#pages.get(start)?.bytes;
    let bytes = old;
    if (!bytes || bytes.length < Math.min(needed, PAGE)) {
      const length = start > 0 ? PAGE : Math.min(PAGE, Math.max(needed, 2 * (old?.length ?? 0)));
      bytes = (length === PAGE && spares().pop()) || Buffer.allocUnsafeSlow(length);
      old?.copy(bytes);
    }
    this.#pages.set(start, { bytes, batch: undefined });
    return bytes;
  }

  /** Views of the pages that hold the addresses from `from` up to `end`. */
  #views(from: number, end: number): Buffer[] {
    const views: Buffer[] = [];
    for (let start = from - (from % PAGE); start < end; start += PAGE)
      views.push((this.#pages.get(start) as Page).bytes.subarray(Math.max(0, from - start), end - start));
    return views;
  }

  /** Sends the pages that are in no batch to the file, except the one at `filling`. */
  #flush(filling?: number): Promise<void> {
    const file = this.#openFile();
    const batch = ++this.#batches;
    const covered = new Extents();
    const pages = [...this.#pages].filter(([start, page]) => page.batch === undefined && start !== filling);
    for (const [start, page] of pages) {
      page.batch = batch;
      for (const { from, end } of this.#inMemory.within(start, start + PAGE)) covered.add(from, end);
    }
    const writes = covered.all.map(({ from, end }) => ({ from, views: this.#views(from, end) }));
    this.#unbatched = 0;
    const writing = Promise.all([file.handle, this.#writing, this.#reading]).then(async ([handle]) => {
      for (const { from, views } of writes) await writeFully(handle, views, from);
      for (const [start] of pages) this.#release(start, batch);
    });
    return (this.#writing = writing.catch((error: unknown) => {
      throw explainFullDisk(error, this.#tmpDir);
    }));
  }

  /** A page that was written to since its batch was made stays for a later one. */
  #release(start: number, batch: number): void {
    const page = this.#pages.get(start);
    if (page?.batch !== batch) return;
    this.#pages.delete(start);
    this.#inMemory.remove(start, start + PAGE);
    if (page.bytes.length === PAGE) spares().push(page.bytes);
  }

  #rest(): void {
    if (!this.#idleTimer) return;
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    gathering--;
    if (!this.#closed) this.#flush().catch(ignore);
  }

  #openFile(): CacheFile {
    if (this.#closed) throw new ClosedError('The reader is closed');
    if (!this.#file) {
      this.#file = new CacheFile(this.#tmpDir, this.named);
      dropped.register(this, this.#file, this);
    }
    return this.#file;
  }

  /** A copy of the first of the `length` bytes at `address`, as they are at the call. All must have been written. */
  async read(address: number, length: number): Promise<Buffer> {
    const inMemory = this.#inMemory.has(address);
    const limit = inMemory ? this.#inMemory.endOf(address) : this.#inMemory.nextStart(address);
    const bytes = Buffer.allocUnsafeSlow(Math.min(length, MAX_BATCH, limit - address));
    if (inMemory && !this.#closed) {
      this.#views(address, address + bytes.length).reduce((at, view) => at + view.copy(bytes, at), 0);
      return bytes;
    }
    const reading = this.#openFile().handle.then((handle) => readFully(handle, bytes, address));
    const earlier = this.#reading;
    this.#reading = reading.catch(ignore).then(() => earlier);
    if ((await reading) === bytes.length) return bytes;
    throw new SourceChangedError("The reader's cache file was cut short by another program");
  }

  /** Writes out everything, and returns the path of the named file, unless another program has removed it. */
  async publish(extension: string): Promise<string | undefined> {
    await this.#flush();
    return this.#openFile().publish(extension);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#rest();
    this.#pages.clear();
    dropped.unregister(this);
    await this.#file?.close();
  }
}
