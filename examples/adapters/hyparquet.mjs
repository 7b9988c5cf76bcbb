// For hyparquet. Open the reader with { probe: -524_288 }.

export const asyncBufferOf = (io) => ({
  byteLength: io.size,
  slice: async (from, end = io.size) => (await io.readAt(from, end - from)).buffer,
});
