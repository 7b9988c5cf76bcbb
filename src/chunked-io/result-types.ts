// The public types of the bytes that a reader hands out.
//
// From TypeScript 5.7, a view's type names its memory. The web's APIs refuse a plain `Buffer`, which may be shared,
// and `Buffer<ArrayBuffer>` would refuse the plain ones that programs assign to our results or return from stubs.
// `Buffer<any>` fits both. Older compilers and older types of Node reject that spelling, so it is taken from the
// generic overload of a constructor. Where there is none, the first half of each pair gives the plain type.
/* eslint-disable @typescript-eslint/no-explicit-any, @typescript-eslint/no-unused-vars */

declare const makeBuffer: (<Memory>(memory: Memory) => Buffer) & typeof Buffer.from;
declare const makeView: (new <Memory>(memory: Memory) => Uint8Array) & Uint8ArrayConstructor;

/** A `Buffer` that never lies in a `SharedArrayBuffer`, so the web's APIs take it. Any `Buffer` can be assigned to it. */
export type Bytes = ReturnType<typeof makeBuffer<any>>;

/** A web stream of `Uint8Array`s that never lie in a `SharedArrayBuffer`. */
export type ByteStream = ReadableStream<InstanceType<typeof makeView<any>>>;
