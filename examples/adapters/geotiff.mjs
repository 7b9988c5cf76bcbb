// For geotiff. Open the reader with { probe: 16_384 }.

export const tiffSourceOf = (io) => ({
  fetch: (slices, signal) =>
    Promise.all(
      slices.map(async ({ offset, length }) => (await io.readAt(offset, length, { signal })).buffer),
    ),
});
