// One request and its reply, with timeouts and backpressure.
import { ignore, type AbortScope } from '../../base/waiting/abort.js';
import { clock } from '../../base/clock.js';
import { ClosedError, ConnectionError } from '../../base/errors.js';
import { clearTimeout, setTimeout, soon } from '../../base/waiting/timers.js';
import type { Call } from '../call.js';
import { BodySender } from './body-sender.js';
import type { CallEvents, Traffic } from '../events.js';
import type { RawHeaders } from '../headers/reply-headers.js';
import type { Connection } from '../pool/connection.js';
import type { HttpSocket } from '../socket/http-socket.js';
import { Lease } from '../pool/lease.js';
import type { Holder } from '../pool/slots.js';
import { NOT_WANTED, NO_TIMERS, type Controller, type Handler } from '../socket/undici.js';
import type { Dispatcher } from '../options.js';
import { ReplyBody } from './reply-body.js';
import { statedLength } from './reply-framing.js';
import type { Reply } from './reply.js';
import type { Request } from './request.js';
import type { Contention, Offer, OfferedReply } from '../pool/take-back.js';
import { timedOut } from '../errors/reply-error.js';
import { transportError, yielded } from '../errors/transport-error.js';
import { Watchdog } from './watchdog.js';

/** A rest of up to this size is read to its end, for up to so long, since a new connection costs more. */
const SHORT_REST = 128 * 1024;
const SHORT_REST_TIME = 500;

const UNWANTED = new ClosedError('The reply is no longer wanted');

type Timeout = 'connectTimeout' | 'readTimeout';

interface ExchangeHooks {
  /** Called once the request has a connection. */
  onStart?: (() => void) | undefined;
  /** Called once it has none any more, or needs none. */
  onEnd?: (() => void) | undefined;
}

/**
 * The handler that undici calls. The socket refers to it, so once the head has come it refers to nothing of
 * the caller's but the request, or a dropped reader could never be collected.
 */
export class Exchange implements Reply, Handler, Holder, OfferedReply {
  status = 0;
  headers: RawHeaders = {};
  length: number | undefined;
  readonly request: Request;
  /** The contention among its own call's requests. */
  readonly call: Contention;
  offer: Offer | undefined;
  #hooks: ExchangeHooks = {};
  #settle: { resolve(reply: Reply): void; reject(error: unknown): void } | undefined;
  /** Kept only until the request has gone out. */
  #events: CallEvents | undefined;
  readonly #traffic: Traffic;
  readonly #scope: AbortScope;
  readonly #via: Pick<Connection, 'dispatch'>;
  /** Unset with a dispatcher, and once the connection has been given back. */
  #lease: Lease | undefined;
  #controller: Controller | undefined;
  readonly #sender: BodySender | undefined;
  readonly #body: ReplyBody;
  /** The body may be lent out of a `Slab`, as no code of the caller's sees it. */
  readonly #reusesBuffers: boolean;
  /** Where other calls wait for connections, if those can be scarce. */
  readonly #contention: Contention | undefined;
  readonly #timeouts: Record<Timeout, number>;
  /** The timeout that the watchdog is counting toward. */
  #timing: Timeout = 'connectTimeout';
  readonly #watchdog = new Watchdog(() => this.#timeOut());
  /** Set while the rest of an unwanted body is being passed over. */
  #draining: NodeJS.Timeout | undefined;
  #unsubscribe = ignore;
  #over = false;

  constructor(
    request: Request,
    call: Call,
    scope: AbortScope,
    via: Lease | Dispatcher,
    contention: Contention | undefined,
  ) {
    const { events, throttle } = call;
    const { connectTimeout, readTimeout } = call.settings;
    this.request = request;
    this.#events = events;
    this.#traffic = events.traffic;
    this.#scope = scope;
    this.#lease = via instanceof Lease ? via : undefined;
    this.#via = this.#lease?.connection ?? (via as Pick<Connection, 'dispatch'>);
    this.#reusesBuffers = call.kind === 'download';
    this.call = call.contention;
    this.#contention = contention;
    this.#body = new ReplyBody(throttle, scope, request.status, () => this.#askForMore());
    this.#timeouts = { connectTimeout, readTimeout };
    this.#sender =
      request.body &&
      new BodySender(this.#traffic, throttle, readTimeout, {
        onProgress: () => this.#awaitsServer && this.#watch('readTimeout'),
        onFailure: (error) => this.#fail(error),
        unacknowledgedBytes: () => this.#socket?.unacknowledgedBytes(),
      });
  }

  get origin(): string {
    return this.request.target.origin;
  }

  get cutOffRequest(): boolean {
    return this.#sender?.cutOff ?? false;
  }

  get #socket(): HttpSocket | undefined {
    return this.#lease?.connection.socket;
  }

  /** Whether `readTimeout` should run: the wait is for the server, not for a rate or for the request body's source. */
  get #awaitsServer(): boolean {
    const sending = this.#sender?.waitingFor ?? 'link';
    return this.status === 0 ? sending === 'link' : this.#body.buffer.awaited && sending !== 'rate';
  }

  #watch(timeout: Timeout): void {
    this.#timing = timeout;
    this.#watchdog.start(this.#timeouts[timeout]);
  }

  #timeOut(): void {
    const timeout = this.#timing;
    if (timeout === 'connectTimeout' || this.#awaitsServer)
      this.#lose(timedOut(this.request.target, timeout, this.#timeouts[timeout]));
  }

  get workedAt(): number {
    const isDownload = this.offer?.to === 'its comparison';
    if (isDownload || this.#awaitsServer || this.#sender?.waitingFor === 'rate') return clock.now();
    return Math.max(this.#body.readAt, this.#body.receivedAt, this.#sender?.sentAt ?? 0);
  }

  get covered(): boolean {
    return this.request.status?.covered ?? false;
  }

  get unreadFor(): number {
    return clock.now() - this.#body.readAt;
  }

  get position(): number {
    return (this.offer?.from ?? 0) + this.#body.received;
  }

  /** Sends the request, and resolves at the reply's head. */
  start(hooks: ExchangeHooks): Promise<Reply> {
    this.#hooks = hooks;
    const answered = new Promise<Reply>((resolve, reject) => (this.#settle = { resolve, reject }));
    const { target, method, headers } = this.request;
    this.#unsubscribe = this.#scope.onAbort((reason) => this.#fail(reason));
    if (this.#over) return answered;
    this.#watch('connectTimeout');
    try {
      const body = this.#sender?.open(this.request);
      const { origin, path } = target;
      this.#via.dispatch({ origin, path, method, headers: { ...headers }, body, ...NO_TIMERS }, this);
    } catch (error) {
      this.onResponseError(undefined, error as Error);
    }
    return answered;
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    if (this.#over) return controller.abort(NOT_WANTED);
    this.#socket?.expectReply(() => this.#noteInterim());
    this.#socket?.ref();
    this.#watch('readTimeout');
    this.#sender?.started();
    this.#tellOfRequest();
  }

  /** A reply such as `102 Processing` is a sign of life. */
  #noteInterim(): void {
    if (!this.#over) this.#watch('readTimeout');
  }

  #tellOfRequest(): void {
    const { target, method, headers } = this.request;
    const events = this.#events;
    this.#hooks.onStart?.();
    this.#events = this.#hooks.onStart = undefined;
    events?.request(target, method, headers['range']);
  }

  onResponseStart(_: Controller, status: number, headers: RawHeaders): void {
    if (status < 200) return this.#noteInterim();
    if (this.#over) return;
    // A mock may answer with no word of a start.
    this.#tellOfRequest();
    this.status = status;
    this.headers = headers;
    try {
      this.length = statedLength(this);
    } catch (error) {
      return this.#fail(error);
    }
    this.#lease?.answered(status);
    this.#body.begin(this.length);
    this.#rest();
    this.#settle?.resolve(this);
    this.#settle = undefined;
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    this.#traffic.bytes += chunk.length;
    if (this.#draining) return this.#body.drop(chunk.length);
    if (chunk.length === 0 || this.#over) return;
    this.#rest();
    this.#body.receive(chunk, this.#lease !== undefined);
    const { buffer, toCome } = this.#body;
    this.#socket?.buffers.fit(
      buffer.chunkSize,
      toCome,
      this.#reusesBuffers && !this.headers['content-encoding'],
    );
    // Paused on its last chunk, a whole reply would fail if the server closed the idle socket.
    if (buffer.full && toCome > 0) controller.pause();
  }

  onResponseEnd(): void {
    if (this.#over) return;
    this.#finish()?.complete(this.headers);
    this.#body.buffer.end();
  }

  onResponseError(_: Controller | undefined, error: Error): void {
    if (this.#over) return;
    if (this.#body.toCome === 0) this.#body.buffer.end();
    const phase = this.status ? 'reading body' : this.#controller ? 'awaiting head' : 'connecting';
    const tls = this.#lease?.connection.route.network.tls;
    this.#lose(transportError(error, this.request.target, phase, this.#socket, tls));
  }

  next(): Promise<Buffer | null> {
    return this.#body.next();
  }

  #askForMore(): void {
    if (this.#over || this.#draining) return;
    this.#socket?.ref();
    this.#watch('readTimeout');
    this.#controller?.resume();
  }

  hurry(): void {
    this.#body.urgent = true;
  }

  allowYield(offer: Offer): void {
    if (this.#over) return;
    this.offer = offer;
    this.call.add(this);
    this.#contention?.add(this);
  }

  /** Takes back a request that has not started, with its body untouched. Its `start` never settles. */
  withdraw(): void {
    this.#finish('keep the body');
  }

  refuse(error: Error): void {
    this.#fail(error);
  }

  giveUp(): void {
    this.#fail(yielded(this.request.target), NOT_WANTED);
  }

  close(): void {
    this.#body.abandon(UNWANTED);
    if (this.#over || this.#draining) return;
    if (!this.#lease || this.#body.toCome > SHORT_REST || this.cutOffRequest) return this.#fail(UNWANTED);
    this.#body.buffer.fail(UNWANTED);
    this.#rest();
    this.#draining = setTimeout(() => this.#fail(UNWANTED), SHORT_REST_TIME).unref();
    this.#unsubscribe();
    this.#unsubscribe = this.#lease.pool.scope.onAbort((reason) => this.#fail(reason));
    // The caller may be inside one of undici's callbacks, which must finish first.
    soon(() => this.#over || this.#controller?.resume());
  }

  /** Nobody is waiting on the server now: no time is counted, and the socket does not keep the process alive. */
  #rest(): void {
    this.#watchdog.stop();
    this.#socket?.unref();
  }

  /** Stops all that runs, and hands over the lease for ending. */
  #finish(body?: 'keep the body'): Lease | undefined {
    const lease = this.#lease;
    this.#socket?.buffers.release();
    this.#over = true;
    this.#lease = this.#events = undefined;
    this.#hooks.onEnd?.();
    this.#hooks = {};
    clearTimeout(this.#draining);
    this.#watchdog.dispose();
    this.offer = undefined;
    this.call.delete(this);
    this.#contention?.delete(this);
    this.#sender?.stop();
    this.#unsubscribe();
    if (!body) this.request.body?.close?.();
    return lease;
  }

  /** Fails by the fault of the connection or the server. */
  #lose(error: Error): void {
    this.#lease?.failed(this.status !== 0);
    this.#fail(error);
  }

  /** `reason` is what those who trace undici's requests are told. */
  #fail(error: unknown, reason: Error = error instanceof ConnectionError ? error : NOT_WANTED): void {
    if (this.#over) return;
    const lease = this.#finish();
    this.#settle?.reject(error);
    this.#body.buffer.fail(error);
    if (lease) lease.abandon(reason);
    else this.#controller?.abort(reason);
  }
}
