// The policy on its own, as a table. The other files here have the same through the entry.
import { expect, test } from 'vitest';
import { decide } from '../../src/recovery/policy.js';

const reply = (kind, status, more) => ({ kind, status, reason: 'error-status', ...more });
const FAULTS = {
  cut: { kind: 'broken connection', reason: 'connection-failed' },
  TLS: { kind: 'unreachable', reason: 'connection-failed' },
  garbage: { kind: 'malformed head', reason: 'connection-failed' },
  yielded: { kind: 'yielded', reason: 'connection-needed' },
  200: reply('bad reply', 200),
  304: reply('not modified', 304),
  400: reply('refused', 400),
  '400 with a code': reply('refused', 400, { code: 'InvalidRequest' }),
  403: reply('refused', 403, { unauthorized: true }),
  404: reply('not found', 404),
  416: reply('unusable range', 416),
  503: reply('busy', 503),
  '503 for a second': reply('busy', 503, { wait: 1000 }),
  '503 for an hour': reply('busy', 503, { wait: 3_600_000 }),
  unusable: reply('unusable range', 206, { reason: 'range-unusable' }),
  terse: reply('terse range', 206, { reason: 'range-unusable' }),
  spoiled: reply('spoiled bytes', 206, { reason: 'range-unusable' }),
  'other ETag': { kind: 'other validator', reason: 'other-validator' },
  'other length': { kind: 'other version', reason: 'source-changed' },
  'other bytes': { kind: 'other bytes', reason: 'source-changed' },
  digest: { kind: 'wrong digest', reason: 'checksum-mismatch' },
  local: { kind: 'local', reason: 'target-failed' },
};

const moving = { range: 'some', long: false, progress: 'some', repeatedOldBytes: false, failedRequests: 0 };
/** Each role's usual attempt, with tries left and a resumable file that is under way. A row says what differs. */
const USUAL = {
  'first request': { range: 'none', starts: 'unknown', underway: false, resumable: false },
  'narrower range': {},
  'later request': { url: 'first', ifRange: true },
  comparison: { signedAnew: true },
  transfer: moving,
  speculative: moving,
  'parallel connection': { othersRunning: true },
  download: { shortcut: 'none', retries: 3, restarts: 0 },
  upload: { step: 'request', signsAfresh: true },
};
const KNOWN = {
  repeatable: true,
  rangeable: true,
  resumable: true,
  underway: true,
  askedAgain: true,
  ranges: 'offered',
  rangeWorked: true,
  sendIfRange: true,
};
const SPENT = { tries: { retries: 'none', rechecks: 'none', outage: 'none' } };
const RETRY_FOR = { tries: { retryFor: 'more' } };

const ROWS = {
  'first request': [
    [503, {}, 'ask again after retries: error-status'],
    [503, RETRY_FOR, 'ask again after retries: error-status'],
    [503, SPENT, 'fail'],
    [503, { ...RETRY_FOR, underway: true, resumable: true }, 'ask again after retryFor: error-status'],
    [503, { ...SPENT, range: 'closed', savedOnDigest: true }, 'ask plainly: range-refused; ranges none'],
    [503, { ...SPENT, underway: true, resumable: true }, 'fail, with advice'],
    [503, { repeatable: false }, 'fail'],
    ['503 for an hour', {}, 'fail'],
    ['TLS', {}, 'fail'],
    [403, {}, 'fail'],
    [403, { mayReauthorize: true }, 'reauthorize: unauthorized'],
    [400, {}, 'ask closed range: closed-ranges-only'],
    [400, { closedRangeRefused: true }, 'fail'],
    ['400 with a code', {}, 'fail'],
    [503, { range: 'last resort' }, 'fail as before: range-refused'],
    ['other length', { range: 'last resort' }, 'ask closed range from 0: source-changed'],
    [403, { range: 'closed' }, 'ask plainly: range-refused; ranges none'],
    ['unusable', { range: 'closed' }, 'ask plainly: range-unusable; ranges none'],
    [416, { range: 'closed' }, 'ask plainly: range-refused'],
    [416, { range: 'open', starts: 'at the end' }, 'fail'],
    [416, { range: 'open', starts: 'past the end' }, 'ask for the size: range-refused'],
    [416, { range: 'closed', starts: 'across the end' }, 'cut the range: range-refused'],
    [404, { range: 'cut' }, 'ask plainly: range-refused'],
    [404, { range: 'closed' }, 'fail'],
    [503, { range: 'closed' }, 'ask again after retries: error-status'],
    ['other ETag', { range: 'closed' }, 'ask again after rechecks: other-validator'],
    ['other ETag', { range: 'closed', ...SPENT }, 'ask plainly: other-validator'],
    [403, { range: 'open' }, 'ask plainly: range-refused'],
    ['garbage', { range: 'probe' }, 'ask plainly: connection-failed'],
    ['cut', { range: 'open' }, 'ask plainly after retries: connection-failed'],
    ['cut', { range: 'open', ...SPENT }, 'fail'],
    [503, { range: 'open', ...SPENT }, 'ask plainly: range-refused'],
    ['503 for a second', { range: 'open', ...SPENT }, 'fail'],
    [304, { range: 'open' }, 'fail'],
  ],
  'narrower range': [
    ['other length', { growing: true }, 'give up the range: source-changed'],
    [416, { growing: true }, 'give up the range: range-refused'],
    [503, {}, 'give up the range: range-refused; ranges none'],
    ['local', {}, 'fail'],
  ],
  'later request': [
    ['terse', {}, 'ask again: if-range-failed; sendIfRange false'],
    [304, {}, 'ask again: if-range-failed; sendIfRange false'],
    ['unusable', { sendIfRange: false }, 'ask again: if-range-failed; sendIfRange false'],
    [304, { ifRange: false }, 'fail'],
    [403, { mayReauthorize: true }, 'reauthorize: unauthorized'],
    [403, { url: 'redirect', mayReauthorize: true }, 'ask first URL: redirect-failed'],
    [403, { url: 'first again', mayReauthorize: true }, 'reauthorize: unauthorized'],
    [403, { url: 'first again' }, 'fail as before: redirect-failed'],
    [503, { url: 'first again' }, 'fail; useRedirect false'],
    ['503 for a second', { url: 'redirect' }, 'fail; useRedirect false'],
    ['503 for an hour', { url: 'redirect' }, 'ask first URL: redirect-failed'],
  ],
  comparison: [
    [403, {}, 'accept the file: range-refused'],
    [403, { signedAnew: false }, 'fail'],
    [416, {}, 'fail'],
    [503, {}, 'fail'],
  ],
  transfer: [
    ['cut', {}, 'ask again after outage: connection-failed'],
    ['cut', { repeatedOldBytes: true }, 'ask again after retries: connection-failed'],
    ['cut', { underway: false, ...RETRY_FOR }, 'ask again after retries: connection-failed'],
    ['cut', { resumable: false }, 'fail, with advice'],
    [503, {}, 'ask again after retries: error-status'],
    [503, SPENT, 'fail, with advice'],
    [503, RETRY_FOR, 'ask again after retryFor: error-status'],
    [503, { tries: { retryFor: 'none' } }, 'fail'],
    [404, RETRY_FOR, 'fail'],
    [403, {}, 'ask plainly: range-refused'],
    [403, { range: 'none' }, 'fail'],
    [403, { closedRangesOnly: true }, 'fail'],
    ['unusable', {}, 'ask plainly: range-unusable; ranges none'],
    [
      400,
      { range: 'none', long: true },
      'ask closed range: closed-ranges-only; closedRangesOnly true, ranges offered',
    ],
    [400, { range: 'none' }, 'fail'],
    ['yielded', SPENT, 'ask again: connection-needed'],
    ['other ETag', {}, 'ask again after rechecks: other-validator'],
    ['other ETag', SPENT, 'fail, with advice'],
    [400, { keptOpen: true, far: true }, 'ask plainly: range-refused; then a range'],
    [
      503,
      { plainWorks: true, failedRequests: 2, rangeWorked: false },
      'ask plainly: range-refused; ranges none',
    ],
    ['other length', {}, 'fail'],
    ['spoiled', {}, 'fail'],
    [
      503,
      { noValidator: true, ranges: 'untried', failedRequests: 1 },
      'ask plainly after retries: error-status',
    ],
    [
      503,
      { weakValidator: true, failedRequests: 2, tries: { retries: 'last' } },
      'ask plainly after retries: error-status',
    ],
    [
      503,
      { weakValidator: true, failedRequests: 3, ...RETRY_FOR },
      'ask plainly after retryFor: error-status',
    ],
    [503, { weakValidator: true, failedRequests: 2 }, 'ask again after retries: error-status'],
    [503, { failedRequests: 2, tries: { retries: 'last' } }, 'ask again after retries: error-status'],
  ],
  speculative: [
    ['cut', {}, 'ask again after outage: connection-failed'],
    [503, { tries: { retries: 'none', retryFor: 'more' } }, 'give up the range: range-refused'],
    [403, {}, 'give up the range: range-refused'],
    [503, { progress: 'none' }, 'give up the range: range-refused'],
    [403, { progress: 'none' }, 'give up the range: range-refused; ranges none'],
    [
      'cut',
      { progress: 'none', ranges: 'untried', rangeWorked: false },
      'give up the range: connection-failed; ranges none',
    ],
    ['unusable', {}, 'give up the range: range-unusable; ranges none'],
    [403, { progress: 'none', keptOpen: true }, 'give up the range: range-refused'],
    ['yielded', { covered: true }, 'give up the range: connection-needed'],
    ['yielded', {}, 'ask again: connection-needed'],
    ['spoiled', {}, 'fail'],
  ],
  'parallel connection': [
    [503, {}, 'give up the range: connection-refused'],
    [503, { othersRunning: false }, 'fail'],
    ['spoiled', {}, 'fail'],
    ['cut', {}, 'fail'],
  ],
  download: [
    ['other bytes', {}, 'start over after retries: source-changed; ranges none; discard'],
    ['other bytes', { restarts: 3 }, 'fail; discard'],
    ['spoiled', { shortcut: 'saved bytes', ...SPENT }, 'start over: range-unusable; ranges none; discard'],
    ['other ETag', {}, 'start over after retries: source-changed; ranges none'],
    ['digest', {}, 'fail; discard'],
    ['digest', { joinedOnDigest: true, ...SPENT }, 'start over: checksum-mismatch; ranges none; discard'],
    ['digest', { weakValidator: true }, 'start over: checksum-mismatch; ranges none; discard'],
    ['digest', { joinedOnDigest: true, digestFailedBefore: true }, 'fail; discard'],
    [403, {}, 'start over after retries: error-status; ranges none'],
    [503, {}, 'fail'],
    [503, { shortcut: 'connections' }, 'start over: range-refused; ranges none'],
    [
      503,
      { shortcut: 'connections', ...RETRY_FOR },
      'start over: range-refused; ranges none, underway false',
    ],
    ['cut', { shortcut: 'digest' }, 'start over: connection-failed; ranges none'],
    ['503 for a second', { shortcut: 'connections' }, 'fail'],
    ['cut', { shortcut: 'connections' }, 'start over: connection-failed; ranges none'],
    ['cut', { shortcut: 'connections', retries: 0 }, 'fail'],
    ['cut', {}, 'fail'],
    ['cut', { resumable: false }, 'start over after retries: connection-failed; ranges none'],
    ['cut', { inflating: true }, 'start over after retries: connection-failed; ranges none'],
    ['cut', { resumable: false, repeatable: false }, 'fail'],
  ],
  upload: [
    ['cut', {}, 'ask again after outage: connection-failed'],
    ['cut', { underway: false }, 'ask again after retries: connection-failed'],
    [503, RETRY_FOR, 'ask again after retryFor: error-status; slow down'],
    [200, {}, 'ask again after retries: not-stored'],
    [404, { step: 'isStored' }, 'ask again after retries: not-stored'],
    ['local', { step: 'target' }, 'ask again after retries: target-failed'],
    ['local', {}, 'fail'],
    [403, {}, 'ask again after retries: unauthorized'],
    [403, { signsAfresh: false }, 'fail'],
  ],
};

function inWords({ action, reason, wait, learned, discard, thenRange, slowDown, advice }) {
  const what =
    action === 'fail'
      ? `fail${advice ? ', with advice' : ''}`
      : `${action}${wait ? ` after ${wait}` : ''}: ${reason}`;
  const lessons = Object.entries(learned ?? {}).map((pair) => pair.join(' '));
  return [
    what,
    lessons.join(', '),
    discard && 'discard',
    thenRange && 'then a range',
    slowDown && 'slow down',
  ]
    .filter(Boolean)
    .join('; ');
}

test.each(Object.entries(ROWS).flatMap(([role, rows]) => rows.map((row) => [role, ...row])))(
  '%s: %s with %j means %s',
  (role, fault, differences, expected) => {
    const facts = Object.freeze({ role, ...KNOWN, ...USUAL[role], ...differences });
    const tries = { retries: 'more', rechecks: 'more', outage: 'more', ...differences.tries };
    expect(inWords(decide(FAULTS[fault], facts, tries, facts))).toBe(expected);
  },
);
