// The stream that undici reads and writes in place of the socket itself. Standing between them lets us
// choose the buffers, drop interim replies, and keep a broken connection from passing for a clean end.
import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { NO_BYTES } from '../../base/chunks/chunks.js';
import { Slab } from '../../base/chunks/slab.js';
import { setImmediate } from '../../base/waiting/timers.js';
import { delayWriteErrors } from './late-write-errors.js';
import { ReadBuffers } from './read-buffers.js';
import { ReplyStart } from './reply-start.js';
import { unacknowledgedBytes } from './send-queue.js';

/** undici shows every chunk of a body to these, who may keep it. */
const chunkSubscribers = /* @__PURE__ */ channel('undici:request:bodyChunkReceived');

/** A socket's error as undici gets it. Given a bare reset, it would end a body that has no length. */
export class SocketFailure extends Error {
  declare readonly cause: Error;
}

type WriteCallback = (error?: Error | null) => void;

export class HttpSocket extends Duplex {
  readonly buffers = new ReadBuffers((chunk) => this.#receive(chunk));
  /** The start of the latest reply. */
  replyStart: ReplyStart | undefined;
  /** How many requests it has carried, the current one included. */
  requests = 0;
  #socket: Socket | undefined;
  #paused = false;
  #finished = false;
  #writeFailed = false;
  #failure: SocketFailure | undefined;

  constructor() {
    // As objects, chunks reach undici one by one. As bytes, those that wait would be copied into one.
    super({ readableObjectMode: true, readableHighWaterMark: 2, writableHighWaterMark: 64 * 1024 });
  }

  /** Takes a connected socket, whether or not it reads into `buffers`. */
  attach(socket: Socket): this {
    this.#socket = socket;
    delayWriteErrors(socket, () => (this.#writeFailed = true));
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('end', () => this.#finish(undefined));
    socket.on('error', (error) => this.#finish(error));
    socket.on('close', () => this.#finish(new Error('the socket was closed')));
    return this;
  }

  /** Whether another request can be sent. */
  get usable(): boolean {
    return this.#receiving && !this.#writeFailed;
  }

  get #receiving(): boolean {
    return !this.#finished && !this.destroyed;
  }

  expectReply(onInterim: () => void): void {
    this.requests++;
    this.replyStart = new ReplyStart(onInterim);
  }

  #receive(chunk: Buffer): void {
    if (!this.#receiving) return;
    const bytes = this.replyStart?.filter(chunk) ?? chunk;
    if (bytes.length > 0 && !this.push(bytes)) this.#pause();
  }

  #pause(): void {
    if (this.#paused) return;
    this.#paused = true;
    this.#socket?.pause();
  }

  /** The first outcome stands: after a damaged TLS record, Node goes on reading, and reports an end too. */
  #finish(cause: Error | undefined): void {
    if (!this.#receiving) return;
    this.buffers.flush();
    this.#finished = true;
    if (!cause) return void this.push(null);
    this.#socket?.destroy();
    this.#failure = new SocketFailure(cause.message, { cause });
    this.#failOnceRead();
  }

  /** What has come before a failure is handed on first, since it may be a whole reply. */
  #failOnceRead(): void {
    setImmediate(() => this.readableLength === 0 && this.destroy(this.#failure));
  }

  /** undici reads with no size, and only while its parser is not paused. */
  override read(size?: number): unknown {
    if (this.#failure) this.#failOnceRead();
    const chunk = super.read(size) as Buffer | null;
    if (chunk && chunkSubscribers.hasSubscribers) Slab.retire(chunk);
    if (this.#paused && size === undefined && this.readableLength === 0) {
      this.#paused = false;
      this.#socket?.resume();
    }
    return chunk;
  }

  override _read(): void {}

  /**
   * undici puts back the rest of a chunk when its parser pauses, so the socket need not read ahead. An empty
   * rest must not refer to the chunk's buffer, which its receiver may transfer.
   */
  override unshift(rest: Buffer): void {
    this.#pause();
    super.unshift(rest.length > 0 ? rest : NO_BYTES);
  }

  override _writev(chunks: { chunk: Buffer }[], callback: WriteCallback): void {
    const socket = this.#socket as Socket;
    const written: WriteCallback = (error) => (error ? this.#finish(error) : callback());
    socket.cork();
    chunks.forEach(({ chunk }, index) =>
      socket.write(chunk, index === chunks.length - 1 ? written : undefined),
    );
    socket.uncork();
  }

  override _destroy(error: Error | null, callback: WriteCallback): void {
    this.#socket?.destroy();
    callback(error);
  }

  unacknowledgedBytes(): Promise<number | undefined> | undefined {
    return this.#socket && unacknowledgedBytes(this.#socket);
  }

  ref(): void {
    // A socket that has closed would queue the call until it connects.
    if (!this.#finished) this.#socket?.ref();
  }

  unref(): void {
    if (!this.#finished) this.#socket?.unref();
  }

  /** For those who trace undici's requests. */
  get remoteAddress(): string | undefined {
    return this.#socket?.remoteAddress;
  }

  get remotePort(): number | undefined {
    return this.#socket?.remotePort;
  }
}
