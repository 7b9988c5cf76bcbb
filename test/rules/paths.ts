// Every kind of request that the library makes, and every route that one can take. Each rule is checked over these lists.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { KiB, failure, noise, using } from '../support/data.js';

/** Large enough for a seek to jump, and for a second connection to be worth opening. */
const LARGE = noise(600 * KiB);
const SMALL = LARGE.subarray(0, 32 * KiB);
const FAR = 600_000;

// Each call resolves with the bytes that it moved. `show` takes an object that a user may log.
const downloading = (own) => async (call) => {
  const file = using(await call.api.download(call.url, { ...call.options, ...own }));
  return readFileSync(call.show(file).path);
};

const reading =
  (own, read = (io) => io.read()) =>
  async ({ api, url, options, show }) =>
    read(show(using(await api.open(url, { ...options, ...own }))));

const seeking = reading({}, async (io) => {
  await io.read(8 * KiB);
  await io.seek(FAR);
  return io.read();
});

const readingPart =
  (from, to) =>
  async ({ api, url, options, show }) =>
    show(using(await api.part(url, from, to, options))).read();

const resuming = (own) => (call) =>
  downloading({ destination: join(call.folder, 'file'), resume: true, ...own })(call);

const uploading =
  (targetsFor, own) =>
  async ({ api, url, options, received }) => {
    await api.uploadParts(SMALL, targetsFor(url), { ...options, concurrency: 1, ...own });
    return received();
  };
const inTwoParts = uploading((url) => () => url, { partSize: SMALL.length / 2 });

/** The new header holds a secret of the same name as the caller's own, and so may go only where that does. */
const reauthorizing = (call, withUrl) => (given) => {
  const reauthorize = ({ url }) =>
    given.renewed({ headers: { 'x-renewed': 'SECRET-key' }, url: withUrl && `${url}&new=SECRET-renewed` });
  return call({ ...given, options: { ...given.options, reauthorize } });
};

const EXPIRED = { status: 401, untilRenewed: true };
const BREAK = { breakAfter: 8 * KiB };
const HOLD = { holdAfter: 16 * KiB };

/**
 * A path leads a call up to one request, the request under test.
 *
 * - `before`: the replies to the requests that come first. Each takes the faults of `sendFile`, or a `status`, or
 *   `redirect` (another name on that server), or `holdAfter` (the rest waits for the request under test).
 *   With `everyRange`, the last one also answers any further ranges, of which a redirect makes more, and
 *   with `untilRenewed` any request before `reauthorize` is called.
 * - `asks`: the method, name and range of the request under test, which proves that the path was taken.
 * - `content` is the file, and `gives` the bytes that the call yields, if not all of it.
 * - `earlier`: a call that comes first, free of the options under test.
 * - `retriesUsed`: how many the lead-up has cost. `ownSecrets`: those that the call adds to the usual headers.
 */
export const PATHS = [
  { name: 'the first request of download()', call: downloading(), asks: /^GET file$/ },
  { name: 'the first request of open()', call: reading(), asks: /^GET file$/ },
  {
    name: 'a POST',
    call: downloading({ method: 'POST', body: 'query' }),
    asks: /^POST file$/,
    repeatable: false,
  },
  { name: 'a retry', before: [{ status: 503 }], call: downloading(), asks: /^GET file$/, retriesUsed: 1 },
  {
    name: 'a resumed download',
    before: [BREAK],
    call: downloading(),
    asks: /^GET file bytes=4096-/,
    retriesUsed: 1,
  },
  {
    name: 'a resumed reader',
    before: [BREAK],
    call: reading(),
    asks: /^GET file bytes=4096-/,
    retriesUsed: 1,
  },
  {
    name: 'a seek',
    content: LARGE,
    before: [HOLD],
    call: seeking,
    asks: /^GET file bytes=[56]\d{5}-/,
    gives: LARGE.subarray(FAR),
  },
  {
    name: 'a range that is asked again without If-Range',
    before: [BREAK, { etag: null }],
    call: downloading(),
    asks: /^GET file bytes=4096-/,
    retriesUsed: 1,
  },
  {
    name: 'the plain request after a refused range',
    before: [BREAK, { status: 403, everyRange: true }],
    call: reading(),
    asks: /^GET file$/,
    retriesUsed: 1,
  },
  {
    name: 'the plain request after a refused first range',
    before: [{ status: 403 }],
    call: downloading({ connections: 2 }),
    asks: /^GET file$/,
  },
  {
    name: 'the first URL, once its target has expired',
    before: [{ redirect: 'signed' }, BREAK, { status: 403 }],
    call: downloading(),
    asks: /^GET file bytes=4096-/,
    retriesUsed: 1,
  },
  {
    name: 'a restart for want of a validator',
    before: [{ ...BREAK, etag: null }],
    call: downloading(),
    asks: /^GET file$/,
    retriesUsed: 1,
  },
  {
    name: 'a restart for a file that changed',
    before: [{ ...BREAK, etag: '"old"' }, { everyRange: true }],
    call: downloading(),
    asks: /^GET file$/,
    retriesUsed: 2,
  },
  {
    name: 'the request that compares two files',
    content: LARGE,
    before: [HOLD, { redirect: 'copy' }, {}],
    call: seeking,
    asks: /^GET copy bytes=\d{1,5}-\d{1,5}$/,
    gives: LARGE.subarray(FAR),
  },
  {
    name: 'an extra connection of a download',
    content: LARGE,
    before: [HOLD],
    call: downloading({ connections: 2 }),
    asks: /^GET file bytes=\d{6}-/,
  },
  {
    name: 'an extra connection that reads ahead',
    content: LARGE,
    before: [HOLD],
    call: reading({ connections: 2 }, (io) => io.read(4 * LARGE.length)),
    asks: /^GET file bytes=\d{6}-/,
  },
  {
    name: 'a first request with new headers',
    before: [EXPIRED],
    call: reauthorizing(reading()),
    asks: /^GET file$/,
  },
  {
    name: 'a resumed download with a new URL and headers',
    before: [BREAK, EXPIRED],
    call: reauthorizing(downloading(), true),
    asks: /^GET file bytes=4096-/,
    retriesUsed: 1,
  },
  {
    name: 'a range that is asked again of a load balancer',
    before: [BREAK, { etag: '"copy"' }],
    call: reading(),
    asks: /^GET file bytes=4096-/,
    retriesUsed: 1,
  },
  { name: 'a probe', call: reading({ probe: 100 }), asks: /^GET file bytes=0-99$/ },
  {
    name: 'reading on from a probe',
    before: [{}],
    call: reading({ probe: 100 }),
    asks: /^GET file bytes=\d+-\d{3,}/,
  },
  {
    name: 'part()',
    call: readingPart(100, 2 * LARGE.length),
    isPart: true,
    asks: /^GET file bytes=100-\d+$/,
    gives: SMALL.subarray(100),
  },
  {
    name: 'a resumed part()',
    before: [BREAK],
    call: readingPart(100),
    isPart: true,
    asks: /^GET file bytes=4196-/,
    gives: SMALL.subarray(100),
    retriesUsed: 1,
  },
  {
    name: 'the closed range after an open one was refused',
    content: LARGE,
    before: [{ status: 403 }, HOLD],
    call: readingPart(FAR),
    isPart: true,
    asks: /^GET file bytes=600000-614399$/,
    gives: LARGE.subarray(FAR),
  },
  {
    name: 'a download that a later call resumes',
    before: [BREAK],
    earlier: (call) => failure(resuming({ retries: 0 })(call)),
    call: resuming(),
    asks: /^GET file bytes=4096-/,
  },
  { name: 'the first part of an upload', call: inTwoParts, asks: /^PUT file$/ },
  { name: 'a later part of an upload', before: [{}], call: inTwoParts, asks: /^PUT file$/ },
  {
    name: 'the retry of a listed part',
    before: [{ status: 503 }],
    call: uploading((url) => [{ url, from: 0, to: SMALL.length - 1, headers: { 'x-part': 'SECRET-part' } }]),
    ownSecrets: ['part'],
    asks: /^PUT file$/,
    retriesUsed: 1,
  },
].map((path) => ({
  before: [],
  content: SMALL,
  gives: path.content ?? SMALL,
  repeatable: true,
  retriesUsed: 0,
  /** Another reply is open beside the request under test, for the call to fall back on. */
  hasFallback: path.before?.includes(HOLD) ?? false,
  uploads: path.asks.source.startsWith('^PUT'),
  ...path,
}));

/**
 * A route is how a request gets to the file.
 *
 * - `hops`: each redirects to the next, and the last has the file. `home` and `alias` are two host names for one
 *   port, `neighbour` is another port, and every server speaks both http and https.
 * - `late`: the redirects start only with the request under test.
 * - `proxy`: the scheme of a proxy, or `'env'` for one that only http goes through.
 * - `client`: the options are a client's defaults, with a bearer token in place of the URL's password.
 */
export const ROUTES = [
  { name: 'directly', hops: ['http://home'] },
  { name: 'by a redirect within the origin', hops: ['http://home', 'http://home'] },
  { name: 'by a redirect to another host', hops: ['http://home', 'http://alias'] },
  { name: 'by a redirect from https to http', hops: ['https://home', 'http://home'] },
  { name: 'by a chain that comes back', hops: ['http://home', 'http://guest@neighbour', 'http://home'] },
  { name: 'by a redirect that starts late', hops: ['http://home', 'http://neighbour'], late: true },
  { name: 'through a forwarding proxy', hops: ['http://home', 'http://alias'], proxy: 'http' },
  { name: 'through a tunnel', hops: ['https://home'], proxy: 'http' },
  {
    name: "by a redirect from http to https, which leaves the environment's proxy",
    hops: ['http://home', 'https://home'],
    proxy: 'env',
  },
  {
    name: "by a redirect to another port, with a client's defaults",
    hops: ['http://home', 'http://neighbour'],
    client: true,
  },
];
