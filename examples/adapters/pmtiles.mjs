// For pmtiles. Open the reader with { probe: 16_384 }.

export const tileSourceOf = (io, key) => ({
  getKey: () => key,
  getBytes: async (offset, length, signal) => ({
    data: (await io.readAt(offset, length, { signal })).buffer,
  }),
});
