// Works out the status, headers and body with which a scenario's server answers a request for its file.
import { gzipSync } from 'node:zlib';
import { GZIP_LEVELS, contentOf, gzipOf } from '../files.mjs';

const FIRST_DATE = Date.UTC(1994, 10, 6);

/** Each `stamp`, a number, has validators of its own. */
function validatorHeaders(validator, stamp) {
  const date = { 'last-modified': new Date(FIRST_DATE + stamp * 60_000).toUTCString() };
  const weak = { etag: `W/"${stamp}"` };
  return { strong: { etag: `"${stamp}"` }, 'weak and date': { ...weak, ...date }, weak, date, none: {} }[
    validator
  ];
}

/** The range that the server means to send, a status to refuse it with, or `undefined` for the whole file. */
function chooseRange(header, size, { ranges }, roll) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (!(first && last) && ranges === 'closed or 400') return 400;
  if (first === undefined || ranges === 'ignored') return undefined;
  if (ranges === 'forbidden') return 400;
  if (!(first && last) && ranges.startsWith('closed')) return ranges.endsWith('501') ? 501 : undefined;
  const from = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  if (from >= size) return 416;
  if (ranges === 'short') return { from, end: Math.min(end, from + 1 + roll(200_000)) };
  return { from: ranges === 'early' ? Math.max(0, from - roll(9000)) : from, end };
}

const bodiless = (status, headers) => ({ status, headers, body: Buffer.alloc(0), framing: 'length' });

export function composeReply(request, scenario, { version, stamp }, roll) {
  const { file, coding, ranges, ifRange } = scenario;
  const validators = validatorHeaders(scenario.validator, stamp);
  const condition = ifRange === 'ignored' ? undefined : request.headers['if-range'];
  const matches = Object.values(validators).includes(condition);
  if (matches && ifRange === '304 if it matches') return bodiless(304, validators);

  const level = GZIP_LEVELS[coding === 'level varies' ? roll(2) : 0];
  const plain = contentOf(file, version);
  const zippedWhole = coding === 'none' ? undefined : gzipOf(file, version, level);
  const ranged = coding === 'each range anew' ? plain : (zippedWhole ?? plain);
  const asked = condition && !matches ? undefined : request.headers.range;
  const range = chooseRange(asked, ranged.length, scenario, roll);
  if (typeof range === 'number') return bodiless(range, {});
  const headers = {
    ...validators,
    ...(scenario.label && { 'content-type': scenario.label }),
    ...(ranges !== 'unadvertised' && { 'accept-ranges': 'bytes' }),
    ...(zippedWhole && { 'content-encoding': 'gzip' }),
  };
  const framing = coding === 'level varies' ? 'chunked' : scenario.framing;
  if (!range) return { status: scenario.status, headers, body: zippedWhole ?? ranged, framing };
  let body = ranges === 'body from 0' ? ranged : ranged.subarray(range.from, range.end);
  if (coding === 'each range anew') body = gzipSync(body, { level });
  if (ranges === 'unlabelled') return { status: 200, headers, body, framing };
  headers['content-range'] =
    `bytes ${range.from}-${range.end - 1}/${ranges === 'no total' ? '*' : ranged.length}`;
  return { status: 206, headers, body, framing: ranges === 'body from 0' ? 'chunked' : framing };
}
