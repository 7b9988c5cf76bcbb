import { readFileSync } from 'node:fs';
import { ours } from './ours.mjs';
import { sample } from './tally.mjs';

const tlsOf = ({ ca }) => ({ ca: readFileSync(ca) });

/** The same scattered offsets for everybody. */
const offsets = ({ size, count }) =>
  Array.from({ length: count }, (_, index) => (index * 2_654_435_761) % (size - 4096));

async function oneByOne(count, work) {
  const results = [];
  while (results.length < count) results.push(await work());
  return sample(results);
}

async function withReader(opening, work) {
  const io = await opening;
  return work(io).finally(() => io.close());
}

/** A contestant whose `get(range)` is a ranged request by bare undici, on up to `connections`. */
const bare = (connections, work) => async () => {
  const { Agent, request } = await import('undici');
  return async (job) => {
    const dispatcher = new Agent({ connections, connect: tlsOf(job) });
    const get = async (range) =>
      (await request(job.url, { dispatcher, headers: range && { range: `bytes=${range}` } })).body;
    return work(get, job, (url, options) => request(url, { dispatcher, ...options })).finally(() =>
      dispatcher.destroy(),
    );
  };
};

const bytesOf = async (body) => Buffer.from(await (await body).arrayBuffer());
const eight = (job) => ({ tls: tlsOf(job), connections: 8 });

const PART_SIZE = 8 * 2 ** 20;

export default {
  'open()': ours(({ open }, job) => withReader(open(job.url, { ...eight(job), rewindable: false }), sample)),
  'one readAt()': ours(({ open }, job) =>
    withReader(open(job.url, eight(job)), async (io) => sample([await io.readAt(0, io.size)])),
  ),
  'part()': ours(({ part }, job) =>
    withReader(part(job.url, 0, job.size - 1, { ...eight(job), rewindable: false }), sample),
  ),
  'fromRanges()': ours(({ ChunkedIO, part }, job) => {
    const tls = tlsOf(job);
    const range = (from, to) =>
      part(job.url, from, to, { tls, rewindable: false }).then((io) => io.toReadable());
    return withReader(
      ChunkedIO.fromRanges({ size: job.size, range }, { connections: 8, rewindable: false }),
      sample,
    );
  }),
  'download()': ours(
    async ({ download }, job) =>
      void (await download(job.url, { ...eight(job), destination: `${job.output}/file` })),
  ),

  'scattered readAt()': ours(({ open }, job) =>
    withReader(open(job.url, { tls: tlsOf(job), probe: 1 }), async (io) =>
      sample(await Promise.all(offsets(job).map((at) => io.readAt(at, 4096)))),
    ),
  ),
  'scattered readAt(), no probe': ours(({ open }, job) =>
    withReader(open(job.url, { tls: tlsOf(job) }), async (io) =>
      sample(await Promise.all(offsets(job).map((at) => io.readAt(at, 4096)))),
    ),
  ),
  'scattered ranges': bare(8, async (get, job) =>
    sample(await Promise.all(offsets(job).map((at) => bytesOf(get(`${at}-${at + 4095}`))))),
  ),

  sniff: ours(({ open }, job) => {
    const tls = tlsOf(job);
    return oneByOne(job.count, () => withReader(open(job.url, { tls, probe: 4100 }), (io) => io.read(4100)));
  }),
  'ranged requests': bare(1, (get, { count }) => oneByOne(count, () => bytesOf(get('0-4099')))),

  footer: ours(({ open }, job) => {
    const tls = tlsOf(job);
    return oneByOne(job.count, () =>
      withReader(open(job.url, { tls, probe: -65_536 }), (io) => io.readAt(io.size - 65_536, 65_536)),
    );
  }),
  'suffix requests': bare(1, (get, { count }) => oneByOne(count, () => bytesOf(get('-65536')))),

  'probe, then a stream': ours(async ({ open }, job) => {
    const io = await open(job.url, { tls: tlsOf(job), probe: 4100 });
    await io.peek(4100);
    return sample(io.toReadable());
  }),
  'a plain open()': ours(async ({ open }, job) =>
    sample((await open(job.url, { tls: tlsOf(job) })).toReadable()),
  ),

  // Each gives the bytes that the sink has counted.
  pipe: ours(async ({ open, uploadParts }, job) => {
    const source = await open(job.url, { ...eight(job), rewindable: false });
    const parts = await uploadParts(source, () => job.sink, {
      tls: tlsOf(job),
      partSize: PART_SIZE,
      concurrency: 8,
    });
    return parts.reduce((sum, { response }) => sum + Number(response.body), 0);
  }),
  'piped request': bare(2, async (get, { sink, size }, request) => {
    const reply = await request(sink, {
      method: 'PUT',
      body: await get(),
      headers: { 'content-length': `${size}` },
    });
    return Number(await reply.body.text());
  }),
};
