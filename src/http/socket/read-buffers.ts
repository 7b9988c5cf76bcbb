// The buffers that a socket reads into, in place of Node's own.
import type { OnReadOpts } from 'node:net';
import { MIN_BUFFER } from '../../base/chunks/buffer-size.js';
import { Slab } from '../../base/chunks/slab.js';
import { clearImmediate, setImmediate } from '../../base/waiting/timers.js';
import { freshBuffer } from './fresh-buffer.js';

/** Chunks that their receiver keeps are fresh memory, which gains nothing from being larger than this. */
const MAX_KEPT_CHUNK = 256 * 1024;
/** TLS gives this much at a time. A read of any other length that leaves room means that nothing more is waiting. */
const TLS_RECORD = 16 * 1024;

/** A buffer can be changed only after a read, so it is given up this many buffers before the body ends. */
const TAIL = 4;

/** Every read into it is copied out at once, so all slow and idle sockets can share it. */
let scratch: Buffer | undefined;

/** Unlike `Buffer.from`, it shares no pool, so a caller may transfer the copy's memory. */
export function copyOf(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/**
 * A socket has no buffer of its own until a reply asks for one: a larger one, or slabs. In that, the reads of
 * one turn of the event loop gather into one chunk.
 */
export class ReadBuffers {
  readonly onread: OnReadOpts;
  readonly #deliver: (chunk: Buffer) => void;
  #buffer: Buffer = (scratch ??= Buffer.allocUnsafeSlow(MIN_BUFFER));
  /** Set if the buffer is a slab's. */
  #slab: Slab | undefined;
  /** The part of the buffer that has been read, and not handed on. */
  #from = 0;
  #end = 0;
  #wantedSize = MIN_BUFFER;
  /** Set while lending. */
  #spares: Slab[] | undefined;
  #flushing: NodeJS.Immediate | undefined;

  constructor(deliver: (chunk: Buffer) => void) {
    this.#deliver = deliver;
    this.onread = {
      // Node asks after each read where the next one goes, so only `#onRead` may change that.
      buffer: () => this.#buffer.subarray(this.#end),
      callback: (count) => (this.#onRead(count), true),
    };
  }

  /** Suits the buffers to a body of which `toCome` bytes are left. They are slabs if it `mayLend`, and its length is known. */
  fit(size: number, toCome: number, mayLend: boolean): void {
    if (toCome < TAIL * size) return this.release();
    const lending = mayLend && toCome !== Infinity;
    if (!lending) this.#spares = undefined;
    else if (!this.#spares || size !== this.#wantedSize) this.#spares = [];
    this.#wantedSize = lending ? size : Math.min(size, MAX_KEPT_CHUNK);
  }

  /** Gives the socket's own buffer up after the next read. */
  release(): void {
    this.#spares = undefined;
    this.#wantedSize = MIN_BUFFER;
  }

  #onRead(count: number): void {
    this.#end += count;
    const full = this.#buffer.length - this.#end < TLS_RECORD;
    const outdated = this.#buffer.length !== this.#wantedSize || !this.#spares !== !this.#slab;
    if (this.#buffer === scratch || outdated) this.flush();
    else if (full) this.#handOver();
    else if (count !== TLS_RECORD && !this.#slab) this.flush();
    else this.#flushing ??= setImmediate(() => this.flush());
    if (this.#from < this.#end) return;
    if (full || outdated) this.#replaceBuffer();
    else if (!this.#slab) this.#from = this.#end = 0;
  }

  /** Hands on a full buffer, with no copy if most of it is new. */
  #handOver(): void {
    if (this.#slab || this.#from > 0) return this.flush();
    this.#from = this.#end;
    this.#deliver(this.#buffer.subarray(0, this.#end));
  }

  #replaceBuffer(): void {
    const size = this.#wantedSize;
    this.#slab?.seal();
    this.#slab = this.#spares && (this.#spares.pop() ?? new Slab(size, this.#spares));
    this.#buffer = this.#slab?.bytes ?? (size > MIN_BUFFER ? freshBuffer(size) : (scratch as Buffer));
    this.#from = this.#end = 0;
  }

  /** Hands on what has gathered. */
  flush(): void {
    clearImmediate(this.#flushing);
    this.#flushing = undefined;
    const [from, end] = [this.#from, this.#end];
    if (from === end) return;
    this.#from = end;
    // A slab that was set up while lending may bring the next reply, whose bytes go to a caller.
    this.#deliver(
      this.#slab && this.#spares ? this.#slab.lend(from, end) : copyOf(this.#buffer.subarray(from, end)),
    );
  }
}
