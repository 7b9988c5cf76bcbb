import fc from 'fast-check';
import { expect, test } from 'vitest';
// Parsers are tested on their own, so that no generated URL is ever requested.
import { formatState, parseState } from '../src/download/resume/resume-state.js';
import { filenameOf } from '../src/http/headers/filename.js';
import { parseContentRange } from '../src/range/verify/content-range.js';
import { retryAfter } from '../src/recovery/fault.js';
import { hrefOf, parseTarget, resolveTarget } from '../src/http/url.js';

const soup = (...tokens) =>
  fc.string({
    unit: fc.oneof(
      { weight: 5, arbitrary: fc.constantFrom(...tokens) },
      fc.string({ unit: 'binary', maxLength: 2 }),
    ),
    maxLength: 14,
    size: 'max',
  });
const urlish = soup(
  'http://',
  'HTTPS://',
  '//',
  '/',
  '\\',
  '..',
  '.',
  'a',
  '%',
  '%2e',
  '@',
  ':',
  '80',
  '?',
  '#',
  ' ',
  '\r\n',
  '[',
  '::1]',
  'é',
  '\ud800',
);
const asHeader = (text) =>
  Buffer.from(text)
    .toString('latin1')
    .replace(/[\0\r\n]/g, '');
const base = parseTarget('http://base.test/a/b?c');
const check = (arbitrary, predicate) =>
  fc.assert(
    fc.property(arbitrary, (value) => void predicate(value)),
    { numRuns: 3000 },
  );

function expectSoundTarget(parse) {
  let target;
  try {
    target = parse();
  } catch (error) {
    expect(error.name).toBe('InvalidUrlError');
    return undefined;
  }
  expect(target.origin).toMatch(/^https?:\/\/[^\s/@]+$/);
  expect(target.path).toMatch(/^\/[!"$-~]*$/);
  expect(parseTarget(hrefOf(target))).toMatchObject({ origin: target.origin, path: target.path });
  return target;
}

test('any URL gives a sendable target at the host that Node would pick, or InvalidUrlError', () => {
  check(fc.tuple(fc.constantFrom('', 'http://', 'http://a'), urlish), (parts) => {
    const text = parts.join('');
    const target = expectSoundTarget(() => parseTarget(text));
    if (target && URL.canParse(text)) expect(target.origin).toBe(new URL(text).origin);
  });
});

test('any Location gives a sendable target, or InvalidUrlError, and a relative one stays at its origin', () => {
  check(urlish.map(asHeader), (location) => {
    const target = expectSoundTarget(() => resolveTarget(base, location));
    if (!/^\s*(https?:|\/\/)/i.test(location) && target) expect(target.origin).toBe(base.origin);
  });
});

test('any Content-Disposition and path give a bare name or none', () => {
  const header = soup(
    'attachment;',
    'filename=',
    'filename*=',
    "utf-8''",
    '"',
    '\\',
    '/',
    '..',
    '.',
    '%2F',
    '%5C',
    '%00',
    ';',
    ' ',
    'é'.repeat(90),
    '.txt',
  );
  check(fc.tuple(header.map(asHeader), header), ([disposition, path]) => {
    const name = filenameOf(disposition, parseTarget(`http://base.test/${path}`)) ?? 'none';
    expect(name).toMatch(/^(?!\.\.?$)[^/\\\p{Cc}\p{Cs}]+$/u);
    expect(Buffer.byteLength(name)).toBeLessThanOrEqual(255);
  });
});

test('any Content-Range gives a consistent span or none', () => {
  const number = fc.oneof(fc.nat(9), fc.bigInt(-1n, 2n ** 54n), soup('*', '1', '-', '/', '1e3', '0x1'));
  check(fc.tuple(number, number, number), ([from, to, total]) => {
    const span = parseContentRange(`bytes ${from}-${to}/${total}`);
    if ([from, to, total].every(Number.isInteger)) expect(span !== undefined).toBe(from <= to && to < total);
    if (!span) return;
    expect([BigInt(span.from), BigInt(span.end - 1)]).toEqual([BigInt(from), BigInt(to)]);
    expect(span.from < span.end && span.end <= (span.total ?? Infinity)).toBe(true);
  });
});

test('any Retry-After gives a wait that is not negative, or none', () => {
  check(
    soup('1', '-', '.', '9'.repeat(200), 'Sun, 06 Nov 1994 ', '08:49:37', ' GMT', ' ').map(asHeader),
    (value) => {
      expect(retryAfter(new Headers({ 'retry-after': value })) ?? 0).toBeGreaterThanOrEqual(0);
    },
  );
});

test('a resume state reads back as it was written, and after any damage as that or nothing', () => {
  const edges = fc
    .uniqueArray(fc.maxSafeNat(), { minLength: 2, maxLength: 9 })
    .map((list) => list.sort((a, b) => a - b));
  check(
    fc.tuple(edges, fc.nat(), fc.nat(3), soup('1', '[', ']', ',', '"', '-', 'null')),
    ([list, at, removed, added]) => {
      const done = list.flatMap((end, index) => (index % 2 ? [{ from: list[index - 1], end }] : []));
      const state = { source: 's', validator: 'v', size: list.at(-1), done };
      const text = formatState(state);
      expect(parseState(text)).toEqual(state);
      expect(
        parseState(text.slice(0, at % text.length) + added + text.slice((at % text.length) + removed)) ??
          state,
      ).toEqual(state);
    },
  );
  check(fc.json(), (json) => expect(parseState(json)).toBeUndefined());
});
