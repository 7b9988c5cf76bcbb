// The plots in which many workers share one reader.
import { filesOf } from './files.mjs';
import { CALM } from './plots.mjs';

const KEPT_OPEN = {
  name: 'a reader is kept open',
  traits: {
    ...CALM,
    job: ['keptOpen'],
    file: filesOf(700_000, Infinity),
    source: ['open', 'open', 'open', 'part', 'fromRanges'],
    ranges: ['honest', 'honest', 'honest', 'unadvertised'],
    retries: [undefined, 0, 1, 2],
    retryFor: [undefined, undefined, undefined, 0, 1500],
    reauthorize: [false],
    maxCacheSize: [undefined, undefined, undefined, 0, 1000, 100_000, 500_000],
    maxConnections: [undefined],
    rate: ['none'],
    /** Whether the caller brings a dispatcher, whose connections an outage can refuse. */
    refusable: [false, false, true],
  },
};

const COPIED = {
  name: 'a bounded cache becomes a file',
  traits: {
    ...CALM,
    job: ['copiedWhileRead'],
    file: filesOf(300_000, 1_400_000),
    coding: ['none', 'stored'],
    framing: ['chunked', 'close'],
    raw: [false],
    probe: ['none'],
    maxCacheSize: [100_000, 500_000],
    maxConnections: [undefined],
  },
};

export const KEPT_PLOTS = [KEPT_OPEN, KEPT_OPEN, KEPT_OPEN, COPIED];
