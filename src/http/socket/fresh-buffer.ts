// Makes the large buffers that a reader's caller gets, and soon drops.
//
// From Node 24, such memory no longer brings on V8's cheap collection of young objects. A fast reader makes little
// other garbage, so each 15 MB would cost a full collection. Some garbage with each buffer keeps the cheap ones coming,
// which takes a third off the time of the benchmark's cached `open()`.
const NEEDS_GARBAGE = /* @__PURE__ */ parseInt(process.versions.node) >= 24;
/** An array's element takes 8 bytes, so the garbage is a quarter of the buffer's size. */
const BYTES_PER_ELEMENT = 32;

/** The last array is kept, or the compiler would leave it out. */
const garbage: { last?: unknown[] } = {};

export function freshBuffer(size: number): Buffer {
  if (NEEDS_GARBAGE) garbage.last = new Array(Math.floor(size / BYTES_PER_ELEMENT));
  return Buffer.allocUnsafeSlow(size);
}
