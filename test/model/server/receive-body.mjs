// Takes the requests that are not GETs, and counts them against the tries that the caller allowed.
import { createHash } from 'node:crypto';

const DEFAULT_RETRIES = 3;
/** With `retries` unset, an upload that is under way keeps trying for this many milliseconds. */
const OUTAGE = 30_000;

/** How many waits between tries start within a length of time. They double from 100 ms up to 10 s. */
function backoffsWithin(milliseconds) {
  let count = 0;
  for (let waited = 0; waited < milliseconds; count++) waited += Math.min(10_000, 100 * 2 ** count);
  return count;
}

function sendsAllowed({ job, retries, retryFor }) {
  if (job === 'submit' || job === 'relay') return 1;
  return 1 + (retries ?? DEFAULT_RETRIES) + backoffsWithin(retryFor ?? (retries === undefined ? OUTAGE : 0));
}

/** Counts a request, whether or not it will be answered. A target function gives each try a query of its own. */
export function countSend({ method }, { pathname, search }, { scenario, sends, complain }) {
  const queries = sends.get(pathname) ?? sends.set(pathname, []).get(pathname);
  const allowed = sendsAllowed(scenario);
  const isFixed = ['a bare URL', 'a partial list'].includes(scenario.target);
  if (!isFixed && queries.includes(search)) complain(`a ${method} was sent again with no new target`);
  if (queries.push(search) > allowed) complain(`a ${method} was sent more than ${allowed} times`);
}

/** Answers with the MD5 of what the URL now holds as its ETag. A store that loses its receipts also appends. */
export function receiveBody({ request, response, name, roll, note }, state) {
  const { faults, receipt, retries } = state.scenario;
  const appends = receipt !== 'sent';
  if (!appends || !state.stored.has(name)) state.stored.set(name, { hash: createHash('md5'), times: 0 });
  const stored = state.stored.get(name);
  const fails = (how) => faults !== 'none' && roll(15) === 0 && (note(how), true);
  if (fails('body cut')) return request.once('data', () => response.destroy());
  request.on('data', (chunk) => stored.hash.update(chunk));
  request.on('end', () => {
    // Only a try beyond those that the caller allowed gets its reply.
    if (appends && stored.times++ <= (retries ?? 0)) return receipt === 'lost' && response.destroy();
    if (fails('error in a 200')) return response.end('<Error><Code>InternalError</Code></Error>');
    response.writeHead(200, { etag: stored.hash.copy().digest('hex') }).end();
  });
}
