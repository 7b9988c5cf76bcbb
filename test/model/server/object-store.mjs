// The store of a convoy. A URL's `bytes` say what it is for, so every body that arrives whole is checked.
import { createHash } from 'node:crypto';
import { contentOf } from '../files.mjs';
import { pick } from '../random.mjs';

const EXPIRED = [[401], [403], [400, '<Error><Code>ExpiredToken</Code></Error>']];

/** Answers only once `size` requests are there together. */
function meet(request, response, size, state) {
  request.resume();
  const waiting = (state.meeting ??= []);
  if (waiting.push(response) === size) for (const each of waiting) each.end();
}

/** Its ETag and its body are the MD5 of what it has stored. */
export function storeObject({ request, response, name, roll, note }, state) {
  const { scenario, stored, complain } = state;
  const query = new URL(request.url, 'http://localhost').searchParams;
  const refuse = (status, body = 'no') => void response.writeHead(status).end(body);
  if (query.has('meeting')) return meet(request, response, Number(query.get('meeting')), state);
  if (!request.headers['content-length'] && !scenario.takesChunks) return refuse(411);
  // The URLs that were handed out first last until a part is stored.
  if (query.get('token') === 'secret-0' && stored.size > 0) return refuse(...pick(roll, EXPIRED));

  const isFirstTry = state.sends.get(request.url.split('?')[0]).length === 1;
  const fault = isFirstTry && Number(name) % 2 === 1 ? scenario.storeFault : 'none';
  if (fault !== 'none') note(fault);
  if (fault === 'busy') return refuse(503);
  if (fault === 'body cut') return request.once('readable', () => response.destroy());

  const hash = createHash('md5');
  request.on('data', (chunk) => hash.update(chunk));
  request.on('end', () => {
    if (fault === 'error in a 200') return response.end('<Error><Code>InternalError</Code></Error>');
    const wanted = contentOf(scenario.file, 'original').subarray(
      ...query.get('bytes').split('-').map(Number),
    );
    const etag = hash.digest('hex');
    if (etag !== createHash('md5').update(wanted).digest('hex')) complain('the store was given wrong bytes');
    if (stored.has(name)) complain('a part that was stored was sent again');
    stored.set(name, etag);
    response.writeHead(200, { etag }).end(etag);
  });
}
