// Loads undici, and describes the part of it that is used.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Client } from 'undici';
import type { RawHeaders } from '../headers/reply-headers.js';
import { nodeHttp, undiciClient } from '../lazy-require.cjs';

/** The part of undici's dispatch API that versions 7 and 8 share, and that we use. */
export interface Controller {
  abort(reason: Error): void;
  pause(): void;
  resume(): void;
}

export interface Handler {
  onRequestStart(controller: Controller): void;
  onRequestUpgrade?(controller: Controller, status: number, headers: RawHeaders, socket: Socket): void;
  onResponseStart?(controller: Controller, status: number, headers: RawHeaders): void;
  onResponseData?(controller: Controller, chunk: Buffer): void;
  onResponseEnd?(): void;
  onResponseError(controller: Controller | undefined, error: Error): void;
}

export interface DispatchOptions {
  origin: string;
  path: string;
  method: string;
  headers: Record<string, string>;
  body?: string | AsyncIterable<Uint8Array> | undefined;
  headersTimeout: 0;
  bodyTimeout: 0;
}

/** Why a request was given up on purpose. Under this name, tracing tools record no error. */
export const NOT_WANTED: Error = /* @__PURE__ */ Object.assign(
  /* @__PURE__ */ new Error('The reply is no longer wanted'),
  { name: 'AbortError' },
);

/** undici's timers are coarse and count the caller's time too, so we run our own. */
export const NO_TIMERS = { headersTimeout: 0, bodyTimeout: 0 } as const;

/** One HTTP/1.1 connection at a time to one origin. */
export interface UndiciClient {
  dispatch(options: DispatchOptions, handler: Handler): unknown;
  destroy(reason?: Error): Promise<void>;
}

type ClientClass = new (origin: string, options: Client.Options) => UndiciClient;

/** Cookies and security policies outgrow Node's default of 16 KiB on real sites. */
const MAX_HEADER_SIZE = 128 * 1024;
/** How long an idle connection is kept: by default, at most, and how much less than a server says it will. */
export const KEEP_ALIVE = {
  keepAliveTimeout: 4000,
  keepAliveMaxTimeout: 15_000,
  keepAliveTimeoutThreshold: 2000,
} as const;

let UndiciClientClass: ClientClass | undefined;

/** A client that speaks HTTP on the streams that `connect` gives. undici is loaded at the first call. */
export function createUndiciClient(origin: string, connect: () => Promise<Duplex>): UndiciClient {
  UndiciClientClass ??= undiciClient() as ClientClass;
  return new UndiciClientClass(origin, {
    ...KEEP_ALIVE,
    maxHeaderSize: Math.max(MAX_HEADER_SIZE, nodeHttp().maxHeaderSize),
    connect: (_, done) =>
      void connect().then(
        (stream) => done(null, stream as Socket),
        (error: unknown) => done(error as Error, null),
      ),
  });
}
