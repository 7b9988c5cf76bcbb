import { createHash } from 'node:crypto';
import { readFile, rm } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';

const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');

/** Whether all the `[offset, bytes]` that were read are of one version. */
const ofOneVersion = (versions, reads) =>
  versions.some((whole) =>
    reads.every(([at, bytes, length]) => whole.subarray(at, at + length).equals(bytes)),
  );

/** Closes the reader afterwards, and now and then in the middle of the work. */
async function reading(opening, roll, work) {
  const io = await opening;
  const early = roll(12) === 0 ? setTimeout(() => void io.close(), roll(20)) : undefined;
  try {
    return await work(io);
  } finally {
    clearTimeout(early);
    await io.close();
  }
}

// Each resolves with whether the bytes were right.
export const JOBS = {
  open: ({ api, url, options, versions, roll }) =>
    reading(api.open(url, options), roll, async (io) => {
      const first = await io.peek(roll(99));
      const ways = [
        () => io.read(),
        () => buffer(io.toReadable()),
        () => buffer(io.toWebStream()),
        () => io.toFile().then(readFile),
      ];
      // Closing early deletes the file from under the last of these.
      const all = await ways[roll(4)]().catch((error) =>
        error.code === 'ENOENT' && io.closed ? io.read() : Promise.reject(error),
      );
      return ofOneVersion(versions, [
        [0, first, first.length],
        [0, all, Infinity],
      ]);
    }),

  seek: ({ api, url, options, versions, roll }) =>
    reading(api.open(url, options), roll, async (io) => {
      const spots = Array.from({ length: 4 }, () => [roll(versions[0].length + 9), roll(50_000)]);
      const viaCursor = ([at, length]) =>
        Promise.all([io.seek(at), io.read(length)]).then(([, bytes]) => bytes ?? Buffer.alloc(0));
      const results = await Promise.all(
        spots.map((spot, index) => (index % 2 ? io.readAt(...spot) : viaCursor(spot))),
      );
      return ofOneVersion(
        versions,
        spots.map(([at, length], index) => [at, results[index], length]),
      );
    }),

  part({ api, url, options, versions, roll }) {
    const [from, length] = [roll(versions[0].length), 1 + roll(400_000)];
    return reading(api.part(url, from, from + length - 1, options), roll, async (io) =>
      ofOneVersion(versions, [[from, await io.read(), length]]),
    );
  },

  async download({ api, url, options, versions, roll, scratch }) {
    const place = [{}, { destination: scratch }, { destination: scratch, resume: true }][roll(3)];
    const fetchIt = () => api.download(url, { ...options, ...place, connections: 1 + roll(4) });
    try {
      const file = await (place.resume ? fetchIt().catch(fetchIt) : fetchIt());
      const bytes = await readFile(file.path);
      await file.delete();
      return ofOneVersion(versions, [[0, bytes, Infinity]]);
    } finally {
      if (place.resume)
        await Promise.all(['.part', '.part.json'].map((suffix) => rm(scratch + suffix, { force: true })));
    }
  },

  async upload({ api, url, options, versions: [bytes], roll, path }) {
    const partSize = 1 + Math.floor(bytes.length / (1 + roll(4)));
    const source = [path, bytes, [bytes.subarray(0, 7), bytes.subarray(7)]][roll(3)];
    const parts = await api.uploadParts(source, ({ number }) => `${url}/${number}`, { ...options, partSize });
    const expected = Array.from({ length: Math.ceil(bytes.length / partSize) || 1 }, (_, i) =>
      md5(bytes.subarray(i * partSize, (i + 1) * partSize)),
    );
    return parts.map(({ etag }) => etag).join() === expected.join();
  },

  async dropped({ api, url, options, versions, roll }) {
    const length = roll(200_000);
    const bytes = await (await api.open(url, options)).peek(length);
    return ofOneVersion(versions, [[0, bytes, length]]);
  },
};
