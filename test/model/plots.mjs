// Mixes of traits that chance alone would bring together once in a million calls.
// A plot narrows some traits' choices, and the rest are drawn as ever.
import { filesOf } from './files.mjs';

/** A server that does nothing wrong, and a caller who asks for nothing that could fail. */
export const CALM = {
  file: filesOf(20_000, 1_400_000),
  validator: ['strong', 'strong', 'weak and date', 'date'],
  ranges: ['honest'],
  coding: ['none'],
  framing: ['length'],
  redirect: ['none'],
  change: ['never'],
  faults: ['none'],
  workers: ['many'],
  trickle: ['never'],
  balanced: [false],
  token: ['none'],
  mirror: [false],
  checksum: ['none'],
  appendOnly: [false],
  latency: [0],
  speed: [undefined],
  expiry: ['never'],
  label: [undefined],
  pause: [0],
  dispatcher: ['none'],
};

/** The first reply breaks off, and the server takes its turn just then. */
export const AFTER_A_CUT = { ...CALM, firstReplyCut: [true], changesAt: [1] };
export const RESUMED = { job: ['download'], resume: [true, { key: 'file' }] };
export const LARGE = { file: filesOf(1_400_001, Infinity), rate: ['none'], maxConnections: [undefined] };
const READERS = ['open', 'stream', 'seek', 'part'];

/** A call that follows a plot may not fail, but with the error that it names. A plot is drawn in proportion to its `weight`. */
const WEIGHTED = [
  {
    name: 'replaced between two calls',
    weight: 9,
    traits: {
      ...AFTER_A_CUT,
      ...RESUMED,
      change: ['openly'],
      successor: ['longer', 'longer', 'longer', 'shorter', 'rewritten', 'patched'],
      ranges: ['no total', 'no total', 'no total', 'honest', 'short', 'unlabelled'],
      ifRange: ['ignored', 'ignored', 'ignored', 'honoured'],
      connections: [1, 1, 1, 3],
    },
  },
  {
    name: 'the session runs out',
    weight: 3,
    mayFailWith: 'SourceChangedError',
    traits: {
      ...AFTER_A_CUT,
      job: ['download'],
      change: ['login page'],
      validator: ['strong', 'strong', 'date', 'none'],
      checksum: ['none', 'none', 'original'],
    },
  },
  {
    name: 'one worker',
    weight: 2,
    traits: {
      ...CALM,
      ...LARGE,
      workers: ['one'],
      job: ['seek', 'seek', 'seek', 'part', 'open', 'download'],
      ranges: ['honest', 'ignored'],
      maxCacheSize: [undefined],
    },
  },
  {
    name: 'one connection trickles',
    weight: 1,
    traits: {
      ...CALM,
      ...LARGE,
      trickle: ['for good'],
      job: ['stream', 'stream', 'download'],
      resume: [undefined],
      connections: [4],
      probe: ['none'],
    },
  },
  {
    name: '304 to If-Range',
    weight: 1,
    traits: { ...AFTER_A_CUT, ifRange: ['304 if it matches'], job: ['download', ...READERS] },
  },
  {
    name: 'closed ranges only',
    weight: 2,
    traits: {
      ...CALM,
      ranges: ['closed or 400'],
      firstReplyCut: [false, true],
      job: ['download', 'open', 'stream', 'seek'],
    },
  },
  {
    name: 'two copies',
    weight: 2,
    traits: {
      ...AFTER_A_CUT,
      balanced: [true],
      job: ['download', 'stream'],
      connections: [1],
      probe: ['none'],
    },
  },
  {
    name: 'a rolling restart',
    weight: 1,
    traits: {
      ...AFTER_A_CUT,
      outage: [true],
      retryFor: [60_000],
      job: ['download', 'stream'],
      resume: [undefined],
      connections: [1],
      probe: ['none'],
    },
  },
  {
    name: 'the token expires',
    weight: 3,
    traits: {
      ...AFTER_A_CUT,
      token: ['header', 'query'],
      reauthorize: [true],
      redirect: ['none', 'none', 'always'],
      job: ['download', 'download', ...READERS],
    },
  },
  {
    name: 'a copy over one connection',
    weight: 1,
    traits: { ...CALM, job: ['copy'], maxConnections: [1], file: filesOf(300_000, Infinity) },
  },
  {
    name: 'a small cache',
    weight: 2,
    traits: {
      ...CALM,
      file: filesOf(300_000, 1_400_000),
      job: ['seek', 'seek', 'open'],
      maxCacheSize: [0, 1000, 100_000, 500_000],
    },
  },
  {
    name: 'the digest vouches',
    weight: 3,
    traits: {
      ...AFTER_A_CUT,
      ...RESUMED,
      checksum: ['original'],
      validator: ['none', 'weak', 'strong'],
      balanced: [false, false, true],
      mirror: [false, true],
    },
  },
  {
    name: 'the digest vouches in vain',
    weight: 2,
    traits: {
      ...AFTER_A_CUT,
      job: ['download'],
      change: ['openly'],
      successor: ['patched'],
      checksum: ['successor'],
      validator: ['none', 'strong'],
      mirror: [false, true],
    },
  },
  {
    name: 'a log grows',
    weight: 2,
    traits: { ...CALM, change: ['grows'], appendOnly: [true], firstReplyCut: [false, true], job: READERS },
  },
  {
    name: 'a log is rotated',
    weight: 2,
    mayFailWith: 'SourceChangedError',
    traits: {
      ...CALM,
      file: filesOf(300_000, 1_400_000),
      change: ['grows, then is rotated'],
      appendOnly: [true],
      firstReplyCut: [false, true],
      job: READERS,
    },
  },
  {
    name: 'idle connections are forgotten',
    weight: 1,
    traits: {
      ...CALM,
      forgetsConnections: [true],
      keptConnections: [true],
      retries: [undefined, 0],
      job: ['download', 'stream', 'part', 'upload'],
      maxConnections: [undefined],
    },
  },
  {
    name: 'the store refuses the parts',
    weight: 1,
    mayFailWith: 'UploadError',
    traits: { ...CALM, refusesParts: [true], job: ['upload', 'copy'], file: filesOf(300_000, 1_400_000) },
  },
  {
    name: 'a sink stalls',
    weight: 1,
    traits: { ...CALM, ...LARGE, job: ['stalled'] },
  },
];

export const PLOTS = WEIGHTED.flatMap((plot) => Array(plot.weight).fill(plot));
