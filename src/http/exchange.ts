// Sends one request and receives its reply, with timeouts and backpressure.
import { ignore, type AbortScope } from '../base/abort.js';
import type { Chunks } from '../base/chunks/chunks.js';
import { SLAB_SIZE } from '../base/chunks/slab.js';
import { ClosedError, ConnectionError } from '../base/errors.js';
import { clearTimeout, setTimeout, soon } from '../base/timers.js';
import { BodyBuffer } from './body-buffer.js';
import type { Traffic } from './events.js';
import { tokensOf, valueOf, type RawHeaders } from './headers/reply.js';
import { interceptions } from './interception.js';
import type { Connection, Pool } from './net/pool.js';
import { routeTo } from './net/route.js';
import { NOT_WANTED, NO_TIMERS, type Controller, type Handler } from './net/undici.js';
import type { Request } from './request.js';
import type { HttpSettings } from './settings.js';
import { badReply, timedOut, type ReplyHead } from './to-error.js';
import { transportError } from './transport-error.js';
import { Watchdog } from './watchdog.js';

/** A reply whose headers have come. Its body is read as chunks, and must be read to the end or closed. */
export interface Reply extends Chunks, ReplyHead {
  readonly request: Request;
  /** The body's length, if the reply states it. */
  readonly length: number | undefined;
  /** Part of the request's body went out, and not all of it. */
  readonly cutOffRequest: boolean;
  /**
   * Says that the rest of the body can be asked for again. While nobody reads it, its connection may then be
   * taken for a request that waits, and the body fails with `YieldedError` after the bytes that have come.
   */
  allowYield(): void;
  close(): void;
}

/** A request body goes out in pieces of this size, so that `readTimeout` sees a slow upload move. */
const SEND_SLICE = 256 * 1024;

/** A rest of up to this size is read to its end, for up to so long, since a new connection costs more. */
const SHORT_REST = 128 * 1024;
const SHORT_REST_TIME = 500;

const UNWANTED = new ClosedError('The reply is no longer wanted');

/**
 * One request and its reply: the handler that undici calls. The socket refers to it, so it refers to
 * nothing of the caller's but the request, or a dropped reader could never be collected.
 */
class Exchange implements Reply, Handler {
  status = 0;
  headers: RawHeaders = {};
  length: number | undefined;
  cutOffRequest = false;
  readonly request: Request;
  readonly answered: Promise<Reply>;
  #settle: { resolve(reply: Reply): void; reject(error: unknown): void } | undefined;
  readonly #body = new BodyBuffer();
  readonly #connecting: Watchdog;
  readonly #reading: Watchdog;
  #lease: { pool: Pool; connection: Connection } | undefined;
  #controller: Controller | undefined;
  #unsubscribe = ignore;
  #received = 0;
  #over = false;
  /** Set while the rest of an unwanted body is being passed over. */
  #draining: NodeJS.Timeout | undefined;
  readonly #reusesBuffers: boolean;
  readonly #traffic: Traffic;
  mayYield = false;

  constructor(request: Request, { connectTimeout, readTimeout, reusesBuffers, events }: HttpSettings) {
    this.#traffic = events.traffic;
    this.request = request;
    this.#reusesBuffers = reusesBuffers;
    this.answered = new Promise((resolve, reject) => (this.#settle = { resolve, reject }));
    this.#connecting = new Watchdog(connectTimeout, () =>
      this.#fail(timedOut(request.target, 'connectTimeout', connectTimeout)),
    );
    this.#reading = new Watchdog(readTimeout, () => {
      if (this.status === 0 || this.#body.awaited)
        this.#fail(timedOut(request.target, 'readTimeout', readTimeout));
    });
  }

  start(via: Pick<Connection, 'dispatch'>, scope: AbortScope, pool?: Pool): void {
    const { target, method, headers } = this.request;
    if (pool) this.#lease = { pool, connection: via as Connection };
    this.#unsubscribe = scope.onAbort((reason) => this.#fail(reason));
    if (this.#over) return;
    this.#connecting.start();
    try {
      const content = this.request.body?.open();
      if (typeof content === 'string') this.#traffic.bytes += Buffer.byteLength(content);
      const body = typeof content === 'object' ? this.#paced(content) : content;
      via.dispatch(
        { origin: target.origin, path: target.path, method, headers: { ...headers }, body, ...NO_TIMERS },
        this,
      );
    } catch (error) {
      this.onResponseError(undefined, error as Error);
    }
  }

  /** Counts the time that the server takes over each slice, and none that the source takes. */
  async *#paced(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let unsent = Number(this.request.headers['content-length'] ?? Infinity);
    try {
      this.#reading.stop();
      this.cutOffRequest = unsent > 0;
      for await (const chunk of content) {
        for (let at = 0; at < chunk.length && !this.#over; at += SEND_SLICE) {
          const slice = chunk.subarray(at, at + SEND_SLICE);
          this.cutOffRequest = (unsent -= slice.length) > 0;
          this.#reading.start();
          this.#traffic.bytes += slice.length;
          yield slice;
        }
        if (this.#over) return;
        if (this.status === 0) this.#reading.stop();
      }
      this.cutOffRequest = false;
      if (!this.#over && this.status === 0) this.#reading.start();
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    if (this.#over) return controller.abort(NOT_WANTED);
    this.#connecting.dispose();
    this.#lease?.connection.socket?.expectReply();
    this.#lease?.connection.socket?.ref();
    this.#reading.start();
  }

  onResponseStart(_: Controller, status: number, headers: RawHeaders): void {
    if (status < 200 || this.#over) return;
    this.status = status;
    this.headers = headers;
    const stated = valueOf(headers, 'content-length') ?? '';
    this.length = status === 204 || status === 304 ? 0 : /^\d+$/.test(stated) ? Number(stated) : undefined;
    if (!Number.isSafeInteger(this.length ?? 0))
      return this.#fail(badReply(this, 'states an impossible Content-Length'));
    if (
      tokensOf(headers, 'transfer-encoding').some((coding) => coding !== 'chunked' && coding !== 'identity')
    ) {
      return this.#fail(badReply(this, 'uses a Transfer-Encoding that was not offered to it'));
    }
    if (this.#reusesBuffers && (this.length ?? 0) > 4 * SLAB_SIZE && !headers['content-encoding'])
      this.#lease?.connection.socket?.buffers.startLending();
    this.#rest();
    this.#settle?.resolve(this);
    this.#settle = undefined;
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    this.#traffic.bytes += chunk.length;
    if (chunk.length === 0 || this.#over || this.#draining) return;
    this.#received += chunk.length;
    this.#rest();
    this.#body.push(chunk);
    // Paused on its last chunk, a whole reply would fail if the server closed the idle socket.
    if (this.#body.full && this.#received !== this.length) controller.pause();
  }

  onResponseEnd(): void {
    if (this.#over) return;
    this.#finish();
    this.#lease?.pool.give(this.#lease.connection);
    this.#lease = undefined;
    this.#body.end();
  }

  onResponseError(_: Controller | undefined, error: Error): void {
    if (this.#over) return;
    if (this.#received === this.length) this.#body.end();
    const phase = this.status ? 'reading body' : this.#controller ? 'awaiting head' : 'connecting';
    const { socket, route } = this.#lease?.connection ?? {};
    this.#fail(transportError(error, this.request.target, phase, socket, route?.network.tls));
  }

  next(): Promise<Buffer | null> {
    if (this.#body.empty && !this.#over && !this.#draining) {
      this.#lease?.connection.socket?.ref();
      this.#reading.start();
      this.#controller?.resume();
    }
    return this.#body.take();
  }

  allowYield(): void {
    this.mayYield = true;
  }

  close(): void {
    if (this.#over || this.#draining) return;
    const short = (this.length ?? Infinity) - this.#received <= SHORT_REST;
    if (!this.#lease || !short || this.cutOffRequest) return this.#fail(UNWANTED);
    this.#body.fail(UNWANTED);
    this.#rest();
    this.#draining = setTimeout(() => this.#fail(UNWANTED), SHORT_REST_TIME).unref();
    this.#unsubscribe();
    this.#unsubscribe = this.#lease.pool.scope.onAbort((reason) => this.#fail(reason));
    // The caller may be inside one of undici's callbacks, which must finish first.
    soon(() => this.#over || this.#controller?.resume());
  }

  /** Nobody is waiting on the server now: no time is counted, and the socket does not keep the process alive. */
  #rest(): void {
    this.#reading.stop();
    this.#lease?.connection.socket?.unref();
  }

  #finish(): void {
    this.#over = true;
    clearTimeout(this.#draining);
    this.#lease?.connection.socket?.buffers.stopLending();
    this.#connecting.dispose();
    this.#reading.dispose();
    this.#unsubscribe();
    this.request.body?.close?.();
  }

  #fail(error: unknown): void {
    if (this.#over) return;
    this.#finish();
    this.#settle?.reject(error);
    this.#body.fail(error);
    const reason = error instanceof ConnectionError ? error : NOT_WANTED;
    if (this.#lease) this.#lease.connection.destroy(reason);
    else this.#controller?.abort(reason);
    this.#lease = undefined;
  }
}

/** Sends one request, and resolves at the reply's headers, whatever its status. */
export async function send(request: Request, settings: HttpSettings, scope: AbortScope): Promise<Reply> {
  const { dispatcher = interceptions().at(-1)?.dispatcher, pool, network, events } = settings;
  scope.throwIfAborted();
  events.request(request.target, request.method, request.headers['range']);
  const via = dispatcher ?? pool.take(routeTo(request.target, network));
  const exchange = new Exchange(request, settings);
  exchange.start(via, scope, dispatcher ? undefined : pool);
  const reply = await exchange.answered;
  events.response(request.target, reply.status);
  return reply;
}
