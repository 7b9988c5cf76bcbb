// Many transfers at once, as in a service.
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { ours } from './ours.mjs';

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

async function timesInTurn(count, work) {
  const results = [];
  while (results.length < count) results.push(await work());
  return results;
}

/** Opens `count` readers, at once or `inTurn`, reads `length` bytes of each, and leaves them idle for a second. */
async function hold({ count, length, inTurn }, open) {
  const held = await (inTurn ? timesInTurn : times)(count, async () => {
    const { chunks, close } = await open();
    let read = 0;
    while (read < length) read += (await chunks.next()).value.length;
    return close;
  });
  await sleep(1000);
  await Promise.all(held.map((close) => close()));
  return held.length;
}

/** Each peer gives a function that resolves with a URL's body as a stream, once its head has come. */
const PEERS = {
  async undici() {
    const { request } = await import('undici');
    return async (url) => (await request(url)).body;
  },
  async got() {
    const { default: got } = await import('got');
    return (url) =>
      new Promise((resolve, reject) => {
        const stream = got.stream(url).on('error', reject);
        stream.on('response', () => resolve(stream));
      });
  },
};

const peers = Object.entries(PEERS).flatMap(([name, load]) => [
  [
    `${name} downloads`,
    async () => {
      const bodyOf = await load();
      return async ({ url, output, count }) =>
        void (await times(count, async (index) =>
          pipeline(await bodyOf(url), createWriteStream(`${output}/${index}`)),
        ));
    },
  ],
  [
    `${name} readers`,
    async () => {
      const bodyOf = await load();
      return (job) =>
        hold(job, async () => {
          const body = (await bodyOf(job.url)).on('error', () => {});
          return { chunks: body[Symbol.asyncIterator](), close: () => body.destroy() };
        });
    },
  ],
]);

export default {
  downloads: ours(async ({ download }, { url, output, count }) => {
    await times(count, (index) => download(url, { destination: `${output}/${index}` }));
  }),
  readers: ours(({ open }, job) =>
    hold(job, async () => {
      const io = await open(job.url);
      return { chunks: io[Symbol.asyncIterator](), close: () => io.close() };
    }),
  ),
  ...Object.fromEntries(peers),
};
