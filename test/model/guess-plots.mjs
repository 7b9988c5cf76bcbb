// Plots in which a guess about the server is tempting. It may cost time, but never the result.
import { filesOf } from './files.mjs';
import { AFTER_A_CUT, CALM, LARGE, RESUMED } from './plots.mjs';

const NO_LIMITS = { maxConnections: [undefined], maxCacheSize: [undefined], rate: ['none'] };
const ONE_REQUEST = { connections: [1], probe: ['none'], resume: [undefined] };
const ERROR_PAGE = { ...CALM, label: ['text/html'], validator: ['weak and date', 'strong', 'none'] };
/** A reader has one good reply, and won't get another. */
const SINGLE_USE = { ...CALM, ...LARGE, ...NO_LIMITS, ...ONE_REQUEST, expiry: [403] };
/** Reading on to a far byte takes seconds, so a range looks like the better way. */
const FAR = { ...SINGLE_USE, job: ['far'], speed: [400_000, 150_000] };

export const GUESS_PLOTS = [
  {
    name: 'a 400 page honours Range',
    mustFailWith: 'ClientError',
    traits: {
      ...ERROR_PAGE,
      ...ONE_REQUEST,
      status: [400],
      file: filesOf(900, 300_000),
      job: ['download', 'download', 'open', 'stream'],
    },
  },
  {
    name: 'a 404 page honours Range',
    mustFailWith: 'NotFoundError',
    traits: {
      ...ERROR_PAGE,
      status: [404],
      file: filesOf(900, 65_536),
      job: ['download', 'stream', 'part'],
      connections: [1, 3, 4],
    },
  },
  {
    name: 'a PUT appends, and its reply is lost',
    mustFailWith: 'UploadError',
    traits: {
      ...CALM,
      ...NO_LIMITS,
      job: ['upload'],
      receipt: ['lost', 'late'],
      retries: [0, 0, 1],
      retryFor: [undefined],
      keptConnections: [true],
    },
  },
  {
    name: 'a form is sent, and its reply is lost',
    mustFailWith: 'ConnectionError',
    traits: { ...CALM, ...NO_LIMITS, job: ['submit'], receipt: ['lost'], keptConnections: [true] },
  },
  {
    name: 'a file labelled as HTML is replaced',
    traits: { ...AFTER_A_CUT, ...RESUMED, label: ['text/html'], change: ['openly'] },
  },
  { name: 'a far read after expiry', traits: { ...FAR, latency: [2000] } },
  {
    name: 'a far read after expiry, over two hops',
    traits: { ...FAR, latency: [900], redirect: ['always'] },
  },
  { name: 'a far read meets a late 429', traits: { ...FAR, latency: [2000], expiry: [429] } },
  {
    name: 'the tail after expiry',
    traits: { ...FAR, job: ['tail'], latency: [900, 2000], ranges: ['closed or 200'] },
  },
  {
    name: 'prefetches on a single-use URL',
    traits: { ...SINGLE_USE, job: ['stream'], connections: [4], latency: [2000], pause: [1000] },
  },
  {
    name: 'another call is slow to connect',
    traits: { ...SINGLE_USE, job: ['unread'], dispatcher: ['opaque'], connectTime: [2000] },
  },
  {
    name: 'another call is slow to connect, and the dispatcher says so',
    traits: { ...SINGLE_USE, job: ['unread'], dispatcher: ['uncapped'], connectTime: [2000, 13_000] },
  },
  {
    name: 'another call is slow to connect elsewhere',
    traits: {
      ...SINGLE_USE,
      job: ['unread'],
      dispatcher: ['opaque', 'uncapped', 'capped'],
      connectTime: [13_000],
      secondCall: ['other origin'],
    },
  },
  {
    name: 'another call queues behind a slow consumer',
    traits: { ...SINGLE_USE, job: ['piped'], dispatcher: ['capped'], pause: [500, 1000, 3000] },
  },
  {
    name: 'another call queues behind a slow disk',
    traits: { ...SINGLE_USE, job: ['slowDownload'], dispatcher: ['capped'] },
  },
  {
    name: 'the only connection lies unread',
    traits: { ...SINGLE_USE, expiry: ['never'], job: ['unread', 'far', 'seek'], dispatcher: ['capped'] },
  },
];
