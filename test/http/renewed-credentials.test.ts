// `reauthorize` past its first step: a second renewal, and replies that cross with one.
import { gzipSync } from 'node:zlib';
import { open } from 'chunked-io';
import { describe, expect, test, vi } from 'vitest';
import { read, saved } from '../support/calls.js';
import { KiB, MiB, eventually, expectBytes, failure, noise, using } from '../support/data.js';
import { letOthersRun } from '../support/disk-faults.js';
import { sendFile, serve, serveFile } from '../support/servers.js';

const BYTES = noise(64 * KiB);
const [REFUSED, CUT] = [{ status: 401 }, { breakAfter: 20 * KiB }];

const serveInOrder = (...replies) => serveFile(BYTES, (index) => replies[index]);
const giving = (...results) => vi.fn(() => results.shift());
/** For each request, its headers that may be credentials. */
const secretsAt = ({ requests }) =>
  requests.map(({ headers }) =>
    Object.keys(headers)
      .filter((name) => /^(x-|authorization|cookie)|-key$/.test(name))
      .sort(),
  );

describe('headers stay with the origin that they were given for', () => {
  test('when renewals lead to a second origin and back', async () => {
    const [first, second] = [await serveInOrder(REFUSED), await serveInOrder(CUT, REFUSED)];
    const reauthorize = giving(
      { url: second.url.replace('//', '//user:word@'), headers: { 'x-second': 'b' } },
      { url: first.url, headers: { 'x-back': 'c' } },
    );
    expectBytes(await read(first.url, { reauthorize, headers: { 'x-first': 'a' } }), BYTES);
    expect(new Set(secretsAt(first).map(String))).toEqual(new Set(['x-first', 'x-back']));
    expect(new Set(secretsAt(second).map(String))).toEqual(new Set(['authorization,x-second']));
  });

  test('when a later renewal gives only another URL there', async () => {
    const [first, second] = [await serveInOrder(REFUSED), await serveInOrder(CUT, REFUSED)];
    const reauthorize = giving(
      { url: second.url, headers: { 'x-second': 'b' } },
      { url: `${second.url}/?new` },
    );
    expectBytes(await read(first.url, { reauthorize, headers: { 'x-first': 'a' } }), BYTES);
    expect(new Set(secretsAt(second).map(String))).toEqual(new Set(['x-second']));
  });

  test('though their names hold that of a harmless header', async () => {
    const [first, second] = [await serveInOrder(REFUSED), await serveInOrder()];
    const headers = { 'x-accept': 'a', 'range-key': 'b', 'accept-language': 'en' };
    await read(first.url, { reauthorize: giving({ url: second.url }), headers });
    expect([secretsAt(second), second.requests[0].headers['accept-language']]).toEqual([[[]], 'en']);
  });
});

test("a file that the caller's URL calls .gz is still not inflated after two renewals", async () => {
  const gzipped = { content: gzipSync(BYTES), headers: { 'content-encoding': 'gzip' } };
  const replies = [REFUSED, { ...gzipped, ...CUT }, REFUSED];
  const { url } = await serveFile('', (index) => replies[index] ?? { ...gzipped, etag: '"2"' });
  const reauthorize = giving({ url: `${url}/one` }, { url: `${url}/two` });
  expectBytes(await saved(`${url}/rows.gz`, { reauthorize }), gzipped.content);
});

test('a bare URL from reauthorize is a TypeError that does not quote it', async () => {
  const { url } = await serveInOrder(REFUSED);
  const error = await failure(read(url, { reauthorize: giving(new URL(`${url}/?SECRET`)) }));
  expect([error.name, error.message]).toEqual(['TypeError', expect.stringMatching(/got a URL$/)]);
});

test('null from reauthorize lets the refusal stand, as undefined does', async () => {
  const { url } = await serveInOrder(REFUSED);
  await expect(read(url, { reauthorize: giving(null) })).rejects.toMatchObject({ status: 401 });
});

describe('reauthorize is called once for requests that are in flight together', () => {
  const content = noise(4 * MiB);
  const NEW = { headers: { authorization: 'new' } };

  /** Starts far reads. The test answers each request, and `reauthorize`, when it chooses to. */
  async function readsInFlight(count) {
    const held = [];
    let answer = (request, response) => held.push({ request, response });
    const { url } = await serve((request, response, index) =>
      index === 0 ? sendFile(request, response, content) : answer(request, response),
    );
    const refuseFromNowOn = () => (answer = (_, response) => response.writeHead(401).end());
    const renewals = [];
    const reauthorize = () => new Promise((resolve) => renewals.push(resolve));
    const io = using(await open(url, { probe: 1, reauthorize, retries: 0 }));
    await io.read(1);
    const reads = Array.from({ length: count }, (_, index) => {
      const at = (index + 1) * MiB;
      const covers = ({ request }) => Number(/\d+$/.exec(request.headers.range)) >> 20 === index + 1;
      const asked = () => eventually(() => expect(held.some(covers)).toBe(true));
      const take = async () => (await asked(), held.splice(held.findIndex(covers), 1)[0]);
      const result = io.readAt(at, 9).catch((error) => error);
      return {
        asked,
        result,
        refuse: async () => void (await take()).response.writeHead(401).end(),
        async succeed() {
          const { request, response } = await take();
          sendFile(request, response, content);
          expect(await result).toEqual(content.subarray(at, at + 9));
        },
      };
    });
    for (const { asked } of reads) await asked();
    await reads[0].refuse();
    await eventually(() => expect(renewals).toHaveLength(1));
    return { reads, renewals, refuseFromNowOn };
  }

  test.each(['during', 'after'])('though one is refused %s the retry of another', async (when) => {
    const { reads, renewals } = await readsInFlight(2);
    const [early, late] = reads;
    renewals[0](NEW);
    await (when === 'during' ? early.asked() : early.succeed());
    await late.refuse();
    await late.succeed();
    if (when === 'during') await early.succeed();
    expect(renewals).toHaveLength(1);
  });

  test('though one succeeds, and another is refused, while it is running', async () => {
    const { reads, renewals } = await readsInFlight(3);
    const [early, lucky, late] = reads;
    await lucky.succeed();
    await late.refuse();
    await letOthersRun();
    expect(renewals).toHaveLength(1);
    renewals[0](NEW);
    await early.succeed();
    await late.succeed();
  });

  test('though the old credentials succeed late, and the new ones are refused', async () => {
    const { reads, renewals, refuseFromNowOn } = await readsInFlight(2);
    const [early, lucky] = reads;
    renewals[0](NEW);
    await early.asked();
    await lucky.succeed();
    refuseFromNowOn();
    await early.refuse();
    expect([(await early.result).status, renewals.length]).toEqual([401, 1]);
  });
});
