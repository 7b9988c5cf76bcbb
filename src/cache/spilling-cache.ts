// Scratch space that starts in memory and moves to a tempfile as it grows.
import { ignore } from '../base/waiting/abort.js';
import { NO_BYTES } from '../base/chunks/chunks.js';
import { ClosedError, SourceChangedError } from '../base/errors.js';
import { Extents, lastStartingBy, type Extent } from '../base/extents.js';
import { clearTimeout, setTimeout } from '../base/waiting/timers.js';
import { CacheFile, explainFullDisk } from './cache-file.js';
import { readFully, writeFully } from '../base/files/file-io.js';
import { ReadLanes } from '../base/files/read-lanes.js';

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

interface Page extends Readonly<Extent> {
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
  /** Sorted by address. */
  #pages: Page[] = [];
  /** The addresses whose latest bytes are in a page. */
  readonly #inMemory = new Extents();
  #unbatched = 0;
  #batches = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  #file: CacheFile | undefined;
  /** The last write to the file. Once it has failed, so has every later one. */
  #writing: Promise<void> = Promise.resolve();
  /** A write waits for the reads before it, as it may overwrite their bytes. */
  readonly #reads = new ReadLanes();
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
      // Nobody waits for an idle write. A slow source makes only those, so it meets a stuck or full disk here.
      if (this.#inMemory.total - chunk.length > MAX_BATCH) return this.#writing;
    }
    if (this.#unbatched < Math.min(MAX_BATCH, Math.max(PAGE, BATCH_BUDGET / gathering))) return undefined;
    const previous = this.#writing;
    this.#idleTimer.refresh();
    this.#flush(end - (end % PAGE)).catch(ignore);
    return previous;
  }

  /** Scattered addresses take more memory than their bytes, so the pages are counted too. */
  get #overLimit(): boolean {
    const allocated = this.#pages.length * PAGE;
    const limit = this.#memoryLimit;
    return allocated > limit && (allocated - PAGE > limit || this.#inMemory.total > limit);
  }

  /** The first page starts small and doubles, so that a short source takes little memory. */
  #pageToWrite(from: number, needed: number): Buffer {
    const index = lastStartingBy(this.#pages, from);
    let page = this.#pages[index];
    if (page?.from !== from) {
      page = { from, end: from + PAGE, bytes: NO_BYTES, batch: undefined };
      this.#pages.splice(index + 1, 0, page);
    }
    const old = page.bytes;
    if (old.length < Math.min(needed, PAGE)) {
      const length = from > 0 ? PAGE : Math.min(PAGE, Math.max(needed, 2 * old.length));
      page.bytes = (length === PAGE && spares().pop()) || Buffer.allocUnsafeSlow(length);
      if (old.length > 0) old.copy(page.bytes);
    }
    page.batch = undefined;
    return page.bytes;
  }

  /** Views of the pages that hold the addresses from `from` up to `end`. */
  #views(from: number, end: number): Buffer[] {
    return this.#pages
      .slice(lastStartingBy(this.#pages, from), lastStartingBy(this.#pages, end - 1) + 1)
      .map((page) => page.bytes.subarray(Math.max(0, from - page.from), end - page.from));
  }

  /** Sends the pages that are in no batch to the file, except the one at `filling`. */
  #flush(filling?: number): Promise<void> {
    const file = this.#openFile();
    const batch = ++this.#batches;
    for (const page of this.#pages) if (page.from !== filling) page.batch ??= batch;
    const writes = this.#extentsOf(batch)
      .flatMap(({ from, end }) => this.#inMemory.within(from, end))
      .map(({ from, end }) => ({ from, views: this.#views(from, end) }));
    this.#unbatched = 0;
    const writing = Promise.all([file.handle, this.#writing, this.#reads.settled()]).then(
      async ([handle]) => {
        for (const { from, views } of writes) await writeFully(handle, views, from);
        this.#release(batch);
      },
    );
    return (this.#writing = writing.catch((error: unknown) => {
      throw explainFullDisk(error, this.#tmpDir);
    }));
  }

  /** The addresses of a batch's pages, with neighbours joined. */
  #extentsOf(batch: number): Extent[] {
    const extents: Extent[] = [];
    for (const page of this.#pages) {
      const last = extents.at(-1);
      if (page.batch !== batch) continue;
      if (last?.end === page.from) last.end = page.end;
      else extents.push({ from: page.from, end: page.end });
    }
    return extents;
  }

  /** Frees the pages of a batch that is in the file. One that was written to since has left the batch, and stays. */
  #release(batch: number): void {
    for (const { from, end } of this.#extentsOf(batch)) this.#inMemory.remove(from, end);
    const pool = spares();
    for (const page of this.#pages)
      if (page.batch === batch && page.bytes.length === PAGE) pool.push(page.bytes);
    this.#pages = this.#pages.filter((page) => page.batch !== batch);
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
  read(address: number, length: number): Promise<Buffer> {
    const inMemory = this.#inMemory.has(address);
    const limit = inMemory ? this.#inMemory.endOf(address) : this.#inMemory.nextStart(address);
    const count = Math.min(length, MAX_BATCH, limit - address);
    if (inMemory && !this.#closed) {
      const bytes = Buffer.allocUnsafeSlow(count);
      this.#views(address, address + count).reduce((at, view) => at + view.copy(bytes, at), 0);
      return Promise.resolve(bytes);
    }
    return this.#reads.run(() => this.#readFile(address, count));
  }

  async #readFile(address: number, count: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafeSlow(count);
    if ((await readFully(await this.#openFile().handle, bytes, address)) === count) return bytes;
    throw new SourceChangedError("The reader's cache file was cut short by another program");
  }

  /** Moves to the file now, whatever `memoryLimit` is. */
  async spill(): Promise<void> {
    await this.#flush();
  }

  /** Writes out everything, and returns the path of the named file, unless another program has removed it. */
  async publish(extension: string): Promise<string | undefined> {
    await this.#flush();
    return this.#openFile().publish(extension);
  }

  /** For a cache that another has replaced, while its reader stays open. */
  async closeAfterReads(): Promise<void> {
    await this.#reads.settled();
    await this.close();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#rest();
    this.#pages = [];
    dropped.unregister(this);
    await this.#file?.close();
  }
}
