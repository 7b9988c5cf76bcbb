import { expect, test } from 'vitest';
// The judge is tested on its own, as a table. test/range/verify/lying-servers.test.ts has the same through the entry.
import { judgeReply } from '../../../src/range/verify/judge-reply.js';

const version = { size: 1000, validator: { name: 'etag', value: '"1"', weak: false }, coding: '' };
const asking = (from, end, more) => ({
  range: { from, end },
  wanted: { from, end },
  anchored: false,
  ...more,
});
const QUESTIONS = {
  plain: { wanted: { from: 0, end: Infinity } },
  first: asking(100, 200),
  head: asking(0, 100),
  rest: asking(100, Infinity),
  suffix: asking(-22, Infinity),
  jump: asking(100, 200, { size: 1000, version }),
  resume: asking(100, 1000, { size: 1000, version, anchored: true, wanted: { from: 150, end: 1000 } }),
  'plain again': { wanted: { from: 150, end: 1000 }, size: 1000, version },
  weak: asking(100, 200, {
    size: 1000,
    version: { ...version, validator: { name: 'etag', value: '"1"', date: 'then' } },
  }),
};
const GZIP = { 'content-encoding': 'gzip' };

test.each([
  ['plain', 200, undefined, 1000, {}, 'whole'],
  ['plain', 200, undefined, undefined, {}, 'whole'],
  ['plain', 206, '0-99/1000', 100, {}, 'range'],
  ['plain', 206, '1-99/1000', 99, {}, 'unusable'],
  ['first', 206, '100-199/1000', 100, {}, 'range'],
  ['first', 200, '100-199/1000', 100, {}, 'range'],
  ['first', 200, '100-199/1000', 1000, {}, 'whole'],
  ['first', 200, '100-199/1000', undefined, {}, 'unusable'],
  ['first', 200, undefined, 101, {}, 'unusable'],
  ['first', 200, '0-999/1000', 100, {}, 'unusable'],
  ['first', 200, undefined, 100, {}, 'unusable'],
  ['first', 200, undefined, 40, {}, 'unusable'],
  ['first', 200, undefined, undefined, {}, 'unusable'],
  ['first', 206, undefined, 100, {}, 'unusable'],
  ['first', 206, '100-199/1000', 100, GZIP, 'range'],
  ['first', 206, '100-199/1000', 61, GZIP, 'unusable'],
  ['first', 206, '100-199/1000', undefined, GZIP, 'unusable'],
  ['first', 204, undefined, 0, {}, 'unusable'],
  ['head', 200, undefined, 101, {}, 'whole'],
  ['head', 200, undefined, 99, {}, 'unusable'],
  ['head', 200, undefined, 100, {}, 'unusable'],
  ['rest', 200, undefined, 900, {}, 'unusable'],
  ['suffix', 206, '978-999/1000', 22, {}, 'range'],
  ['suffix', 206, '978-999/*', 22, {}, 'unusable'],
  ['suffix', 206, '0-22/1000', 23, {}, 'unusable'],
  ['suffix', 200, undefined, 22, {}, 'unusable'],
  ['suffix', 200, undefined, 23, {}, 'whole'],
  ['jump', 206, '100-199/1000', 100, {}, 'range'],
  ['jump', 206, '90-149/*', 60, {}, 'range'],
  ['jump', 206, '101-199/1000', 99, {}, 'unusable'],
  ['jump', 200, undefined, 1000, {}, 'whole'],
  ['jump', 200, undefined, 100, {}, 'unusable'],
  ['jump', 206, '100-199/1001', 100, {}, 'changed'],
  ['jump', 206, '100-199/1000', 100, { etag: '"2"' }, 'changed'],
  ['jump', 206, '100-199/1000', 100, { etag: undefined }, 'unusable'],
  ['jump', 206, '100-199/1000', 100, GZIP, 'unusable'],
  ['jump', 416, '*/50', undefined, {}, 'changed'],
  ['jump', 416, undefined, undefined, {}, 'unusable'],
  ['jump', 412, undefined, undefined, {}, 'changed'],
  ['jump', 501, undefined, undefined, {}, 'unusable'],
  ['resume', 200, undefined, 900, {}, 'range'],
  ['resume', 206, '150-999/1000', 850, {}, 'unusable'],
  ['resume', 206, '100-149/1000', 50, {}, 'unusable'],
  ['plain again', 200, undefined, 900, {}, 'changed'],
  ['plain again', 200, undefined, 1000, { etag: undefined }, 'changed'],
  ['plain again', 200, undefined, 1000, GZIP, 'changed'],
  ['weak', 206, '100-199/1000', 100, { 'last-modified': 'then' }, 'range'],
  ['weak', 206, '100-199/1000', 100, { 'last-modified': 'now' }, 'changed'],
])('%s: a %i with range %s, length %s and %j is %s', (question, status, range, length, more, kind) => {
  const headers = { etag: '"1"', 'content-range': range && `bytes ${range}`, ...more };
  const verdict = judgeReply({ status, headers, length }, QUESTIONS[question]);
  expect(verdict).toMatchObject({
    kind,
    ...(/whole|range/.test(kind) ? {} : { reason: expect.any(String) }),
  });
});

test.each([
  ['range prefix', 'range'],
  ['whole range', 'unusable'],
  ['whole file', 'unusable'],
])('a short range, for a caller that can use %s, is %s', (coverage, kind) => {
  const head = { status: 206, headers: { 'content-range': 'bytes 100-149/1000' }, length: 50 };
  expect(judgeReply(head, QUESTIONS.first, coverage).kind).toBe(kind);
});
