// A dispatcher that sends through `globalThis.fetch`, where mocking libraries see the request. For tests only.
import { buffer } from 'node:stream/consumers';
import { ignore, onAnyAbort } from '../base/waiting/abort.js';
import { chunksOf } from '../base/chunks/adapters.js';
import { closeQuietly } from '../base/chunks/chunks.js';
import type { RawHeaders } from '../http/headers/reply-headers.js';
import type { Controller, DispatchOptions, Handler } from '../http/socket/undici.js';
import { bodyAsLabelled, chunksFrom } from './recompress.js';

/** Mocks match a body best when they get it whole. One of unknown length may never end, so it is streamed. */
async function fetchBody({ body, headers }: DispatchOptions): Promise<RequestInit> {
  if (body === undefined) return {};
  if (typeof body === 'string') return { body };
  return headers['content-length'] === undefined ? { body, duplex: 'half' } : { body: await buffer(body) };
}

function refusedLength(error: unknown): boolean {
  const cause = (error as Error | undefined)?.cause as NodeJS.ErrnoException | undefined;
  return cause?.code === 'UND_ERR_INVALID_ARG' && cause.message === 'invalid content-length header';
}

/**
 * Mocks may match on Content-Length, so it is passed on. But before Node 26, fetch appends the length of a
 * whole body to it, and once a program has imported undici 7, its global dispatcher refuses the doubled value.
 * Nothing has been sent by then, so the request is made again, and fetch alone states the length.
 */
async function fetchWithLength(url: string, init: RequestInit): Promise<Response> {
  try {
    return await globalThis.fetch(url, init);
  } catch (error) {
    if (!refusedLength(error)) throw error;
    const headers = new Headers(init.headers);
    headers.delete('content-length');
    return globalThis.fetch(url, { ...init, headers });
  }
}

class FetchExchange implements Controller {
  readonly #aborter = new AbortController();
  #paused: Promise<void> | undefined;
  #unpause: () => void = ignore;

  abort(reason: Error): void {
    this.#aborter.abort(reason);
    this.resume();
  }

  pause(): void {
    this.#paused ??= new Promise((resolve) => (this.#unpause = resolve));
  }

  resume(): void {
    this.#paused = undefined;
    this.#unpause();
  }

  async run(options: DispatchOptions, handler: Handler): Promise<void> {
    const { origin, path, method, headers } = options;
    const { signal } = this.#aborter;
    handler.onRequestStart(this);
    const init = { method, headers, redirect: 'manual', signal, ...(await fetchBody(options)) } as const;
    const response = await fetchWithLength(origin + path, init);
    const body = chunksOf("the body of fetch's response", response.body ?? []);
    const unsubscribe = onAnyAbort([signal], () => void closeQuietly(body));
    try {
      const cookies = response.headers.getSetCookie();
      const raw: RawHeaders = Object.fromEntries(response.headers);
      if (cookies.length > 0) raw['set-cookie'] = cookies;
      // A response that a stub has made itself has no URL, and nothing has inflated it.
      const chunks = response.url && response.body ? bodyAsLabelled(body, raw) : chunksFrom(body);
      handler.onResponseStart?.(this, response.status, raw);
      for await (const chunk of chunks) {
        handler.onResponseData?.(this, Buffer.from(chunk));
        await this.#paused;
      }
      handler.onResponseEnd?.();
    } finally {
      unsubscribe();
    }
  }
}

export const fetchDispatcher = {
  dispatch(options: DispatchOptions, handler: Handler): void {
    const exchange = new FetchExchange();
    exchange.run(options, handler).catch((error: Error) => {
      // fetch says only "fetch failed" or "terminated", and keeps the reason in the cause.
      handler.onResponseError(
        exchange,
        (error?.cause as Error | undefined)?.message ? (error.cause as Error) : error,
      );
    });
  },
};
