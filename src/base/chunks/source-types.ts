// The public types of what a caller may give as bytes in order.

/**
 * Bytes in order: a generator, a Node `Readable`, a web stream, an array of chunks, or one chunk.
 * Strings are taken as UTF-8. A source may refill a buffer once it is asked for its next chunk.
 */
export type ChunkSource =
  | AsyncIterable<Uint8Array | string>
  | Iterable<Uint8Array | string>
  | ReadableStream<Uint8Array | string>
  | Uint8Array
  | string;

/** What a source may yield. Node's `stream/iter` and `filehandle.pull()` yield arrays. */
export type SourceChunk = Uint8Array | string | ArrayBufferLike | readonly (Uint8Array | ArrayBufferLike)[];

// In each pair, the second half checks what a caller gives. The first lets a program that reads an option
// back, or wraps one of our functions, go on taking it for a `ChunkSource`.
/* eslint-disable @typescript-eslint/no-explicit-any */
/** A {@link ChunkSource}, or a stream or iterable of any {@link SourceChunk}. */
export type ByteSource =
  | ChunkSource
  | (AsyncIterable<any> & AsyncIterable<SourceChunk>)
  | (Iterable<any> & Iterable<SourceChunk>)
  | (ReadableStream<any> & ReadableStream<SourceChunk>);
