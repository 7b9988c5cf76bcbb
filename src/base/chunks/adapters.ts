// Brings a caller's stream, iterable, string or bytes into the `Chunks` shape.
import { finished, type Readable } from 'node:stream';
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { ignore } from '../waiting/abort.js';
import { wrongType } from '../arguments.js';
import { turnIfDue } from '../waiting/event-loop.js';
import { Latch } from '../waiting/latch.js';
import { setImmediate, waitAtMost } from '../waiting/timers.js';
import { NO_BYTES, type Chunks } from './chunks.js';
import type { ByteSource } from './source-types.js';
import { destroySparingSocket } from './spare-socket.js';

/** A caller's source, reduced to two calls. Its values are not checked yet. */
interface Values {
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>>;
  close(): Promise<void>;
}

/** Longer chunks are handed on in pieces, so that nothing downstream copies a huge one whole. */
const MAX_CHUNK = 2 ** 20;

const NO_ITEMS: readonly unknown[] = [];

/** How long `close()` waits for a stream: enough to close a descriptor, too short to feel like a hang. */
const STREAM_GRACE = 100;
/** The same for an iterator, whose `finally` may have real work to do. It goes on after that, unawaited. */
const ITERATOR_GRACE = 1000;

/** A Readable's own iterator drops buffered bytes on an error and can't be stopped while it waits. */
function fromReadable(stream: Readable): Values {
  const changed = new Latch();
  let outcome: { error: Error | null | undefined } | undefined;
  let listening = false;
  const listen = (): void => {
    if (!listening) stream.on('readable', changed.wake);
    listening = true;
  };
  finished(stream, { writable: false }, (error) => {
    outcome = { error };
    changed.wake();
  });
  // Listening starts the stream, so it waits for the first read, unless the bytes would flow away:
  // Node resumes a child's unread output when the child exits.
  if (stream.readableFlowing) listen();
  else stream.once('resume', listen);

  return {
    async next() {
      listen();
      for (;;) {
        const value: unknown = stream.read();
        if (value !== null) return { value };
        if (outcome?.error) throw outcome.error;
        if (outcome) return { done: true, value };
        await changed.wait();
      }
    },
    async close() {
      if (stream.closed) return;
      const closed = new Promise((resolve) => stream.once('close', resolve));
      destroySparingSocket(stream);
      await waitAtMost(STREAM_GRACE, closed);
    },
  };
}

function fromWebStream(stream: ReadableStream<unknown>): Values {
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    // A stream from Readable.toWeb throws uncatchably if it is cancelled in the same tick as a pull.
    close: () =>
      waitAtMost(
        STREAM_GRACE,
        new Promise(setImmediate).then(() => reader.cancel().catch(ignore)),
      ),
  };
}

function fromIterable(source: Iterable<unknown> | AsyncIterable<unknown>): Values {
  let iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  let step: Promise<IteratorResult<unknown>> | undefined;
  const start = (): Iterator<unknown> | AsyncIterator<unknown> =>
    (iterator ??=
      Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]());
  const stop = async (): Promise<void> => void (await start().return?.());
  return {
    async next() {
      try {
        return await (step = Promise.resolve(start().next()));
      } finally {
        step = undefined;
      }
    },
    async close() {
      // A generator that is in mid-step queues return() behind that step, which may never settle.
      if (step) stop().catch(ignore);
      else await waitAtMost(ITERATOR_GRACE, stop());
    },
  };
}

export function isChunkSource(value: unknown): value is ByteSource {
  if (typeof value === 'string') return true;
  return (
    typeof value === 'object' &&
    value !== null &&
    (Symbol.asyncIterator in value || Symbol.iterator in value || 'getReader' in value)
  );
}

/** What to pass in place of the usual wrong guesses. */
function adviceFor(name: string, source: unknown): string {
  const has = (key: string): boolean => typeof source === 'object' && source !== null && key in source;
  if (has('bodyUsed')) return ' (for a Response, pass response.body)';
  const kind = has('fd') ? 'FileHandle' : has('arrayBuffer') ? 'Blob' : undefined;
  return kind && name === 'chunks' ? ` (for a ${kind}, use await ChunkedIO.fromFile(file))` : '';
}

/** A view of all of an `ArrayBuffer`. Any other value comes back as it is. */
export function viewIfArrayBuffer<Value>(value: Value | ArrayBufferLike): Value | Buffer {
  return isAnyArrayBuffer(value) ? Buffer.from(value) : value;
}

function valuesOf(name: string, source: unknown): Values {
  if (!isChunkSource(source))
    throw wrongType(
      name,
      `an iterable of chunks, a Uint8Array or a string${adviceFor(name, source)}`,
      source,
    );
  if (typeof source === 'string' || isUint8Array(source)) return fromIterable([source]);
  const methods = source as Partial<Readable & ReadableStream>;
  if (methods.read && methods.on && methods.destroy) return fromReadable(source as Readable);
  if (methods.getReader) return fromWebStream(source as ReadableStream<unknown>);
  return fromIterable(source);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Takes ownership of a caller's source, which error messages call `name`. Nothing is pulled yet. */
export function chunksOf(name: string, source: unknown): Chunks {
  const values = valuesOf(name, viewIfArrayBuffer(source));
  let rest = NO_BYTES;
  let ended = false;
  let closing: Promise<void> | undefined;
  // A string may be cut between the halves of a surrogate pair.
  let half = '';
  // An array that the source yielded. Its items are handed on one by one, before the source is asked again.
  let batch: readonly unknown[] = NO_ITEMS;
  let taken = 0;

  function afterHalf(bytes: Uint8Array): Buffer {
    if (!half || bytes.length === 0) return asBuffer(bytes);
    const joined = Buffer.concat([Buffer.from(half), bytes]);
    half = '';
    return joined;
  }

  function encoded(value: string): Buffer {
    const text = half + value;
    half = (text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800 ? text.slice(-1) : '';
    return Buffer.from(half ? text.slice(0, -1) : text);
  }

  function bytesOf(value: unknown): Buffer {
    if (isUint8Array(value)) return afterHalf(value);
    if (typeof value === 'string') return encoded(value);
    if (isAnyArrayBuffer(value)) return afterHalf(Buffer.from(value));
    if (!Array.isArray(value))
      throw wrongType(
        `each chunk of ${name}`,
        'a Uint8Array, an ArrayBuffer, an array of those, or a string',
        value,
      );
    batch = value;
    taken = 0;
    return NO_BYTES;
  }

  function nextOfBatch(): Buffer {
    const item = viewIfArrayBuffer(batch[taken++]);
    if (taken === batch.length) batch = NO_ITEMS;
    if (isUint8Array(item)) return afterHalf(item);
    throw wrongType(`each item of an array in ${name}`, 'a Uint8Array or an ArrayBuffer', item);
  }

  return {
    borrowed: true,
    close: () => (closing ??= values.close()),
    async next() {
      while (rest.length === 0) {
        if (ended || closing) return null;
        if (taken < batch.length) rest = nextOfBatch();
        else {
          const result = await values.next();
          ended = result.done === true;
          rest = ended ? Buffer.from(half) : bytesOf(result.value);
        }
        if (rest.length === 0 && !ended) await turnIfDue();
      }
      const chunk = rest.length > MAX_CHUNK ? rest.subarray(0, MAX_CHUNK) : rest;
      rest = chunk === rest ? NO_BYTES : rest.subarray(MAX_CHUNK);
      return chunk;
    },
  };
}
