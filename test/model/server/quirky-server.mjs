// Answers `/SEED/...` with the quirks of that seed's scenario, and with faults that follow from the seed too.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { LOGIN_PAGE, grownBy } from '../files.mjs';
import { pick, random } from '../random.mjs';
import { scenarioOf } from '../scenario.mjs';
import { clearTimeout, now, setTimeout } from '../time/clock.mjs';
import { composeReply } from './compose-reply.mjs';
import { storeObject } from './object-store.mjs';
import { OneWorker } from './one-worker.mjs';
import { countSend, receiveBody } from './receive-body.mjs';
import { TRICKLE_SPEED, reset, sendReply, sendSlowly } from './send-reply.mjs';
import { createCensus } from './socket-census.mjs';

/** Each of these is one request's chance in a hundred. */
const FAULTS = [
  ...Array(12).fill('cut'),
  ...Array(5).fill('reset'),
  ...Array(6).fill('damage'),
  ...['stall', 'silence', 'late', 'late', 'hang up', 'hang up', 202, 403, 429, 500, 503, 503],
];
/** Milliseconds by which a late reply is late: a client may think that it is blocked, and yet not time out. */
const LATENESS = 1200;
/** An outage refuses more requests than `retries` would outlast. */
const OUTAGE_REQUESTS = 4;
/** Milliseconds. A call hangs unless another of its connections takes over from one that trickles for good. */
const TRICKLES = { briefly: 300, 'for good': Infinity };
/** Like a NAT, the server forgets a connection that has been idle for this long. */
const IDLE_MEMORY = 500;

function faultOf({ faults, workers }, request, roll) {
  const exposed = faults === 'any' || (faults === 'ranged' && request.headers.range);
  const fault = exposed ? FAULTS[roll(100)] : undefined;
  // A lone worker is never idle of its own accord, so that any long wait for it is the client's doing.
  return workers === 'one' && (fault === 'stall' || fault === 'silence') ? undefined : fault;
}

/** Calls `action` after a delay, unless the client has gone by then. */
function after(delay, response, action) {
  if (!delay) return action();
  const timer = setTimeout(action, delay);
  response.on('close', () => clearTimeout(timer));
}

/** Where a request for the file's own URL is sent on to. `/a` has one version, and `/b` the other under the same validator. */
function redirectOf({ redirect, changesAt }, count) {
  if (redirect === 'to another later') return count >= changesAt ? 'b' : undefined;
  if (redirect === 'latest moves') return count >= changesAt ? 'b' : `a?until=${count + 1}`;
  return { always: 'a', expires: `a?until=${count + 2}` }[redirect];
}

/** The version that a request gets, and the number that its validators are made from. */
function versionOf({ change, changesAt, successor, balanced }, name, count) {
  const copy = (name === 'mirror' ? 200 : 0) + (balanced && count % 2 ? 100 : 0);
  const late = count >= changesAt;
  const replaced = late && (change === 'openly' || change === 'grows, then is rotated');
  if (replaced) return { version: successor, stamp: copy + 99 };
  const grown = change.startsWith('grows') ? grownBy(count) : 0;
  const quietly = name === 'b' || (late && change === 'unannounced');
  return { version: quietly ? successor : grown || 'original', stamp: copy + grown };
}

/** Answers a request for a file, once nothing stands in its way. */
function serveFile({ request, response, name, count, roll, fault, entry }, state) {
  const { scenario } = state;
  const current = versionOf(scenario, name, count);
  entry.replaced = current.version === scenario.successor;
  const reply = composeReply(request, scenario, current, roll);
  const index = reply.status < 300 ? state.served++ : undefined;
  state.sending++;
  response.on('close', () => state.sending--);
  if (index === 0 && scenario.firstReplyCut)
    return sendReply(response, reply, { fault: 'cut', least: 1 }, roll);
  if (index === scenario.changesAt && scenario.trickle !== 'never')
    return sendSlowly(response, reply, TRICKLE_SPEED, TRICKLES[scenario.trickle]);
  if (scenario.speed && !fault) return sendSlowly(response, reply, scenario.speed);
  sendReply(response, reply, { fault }, roll);
}

/** `entry` is the request's line in the journal. */
function answer(request, response, { pathname, searchParams }, state, entry) {
  const [, seed, name] = pathname.split('/');
  const { scenario, dice } = state;
  const count = (entry.count = state.count++);
  const roll = random(dice ? `${seed} ${count} ${dice}` : `${seed} ${count}`);
  const note = (fault) => (entry.fault = fault);
  const asked = { request, response, name, count, roll, note, entry };
  const fault = note(faultOf(scenario, request, roll));
  const refuse = (status, body = 'no') =>
    response.writeHead(status, status === 429 ? { 'retry-after': 0 } : {}).end(body);
  const redirect = (to) => response.writeHead(302, { location: `/${seed}/${to}` }).end();
  if (fault === 'silence') return;
  if (fault === 'hang up') return response.destroy();
  if (typeof fault === 'number' && !(fault === 202 && request.method === 'PUT')) return refuse(fault);
  if (request.method === 'PUT' && scenario.refusesParts) return refuse(404);
  if (request.method !== 'GET') return (scenario.convoy ? storeObject : receiveBody)(asked, state);

  const turned = state.served >= scenario.changesAt;
  if (turned && scenario.outage && state.refused++ < OUTAGE_REQUESTS)
    return refuse(pick(roll, [502, 503, 504]));
  if (turned && scenario.change === 'login page' && !request.headers['x-logged-in']) {
    entry.replaced = true;
    if (name === 'file' && scenario.redirect === 'none' && roll(2)) return redirect('login');
    return response.writeHead(200, { 'content-type': 'text/html; charset=utf-8' }).end(LOGIN_PAGE);
  }
  const token = scenario.token === 'header' ? request.headers.authorization : searchParams.get('token');
  if (turned && scenario.token !== 'none' && token === 'secret-0')
    return refuse(...pick(roll, [[401], [403], [400, '<Error><Code>ExpiredToken</Code></Error>']]));

  const location = name === 'file' && redirectOf(scenario, count);
  if (location) return redirect(location);
  const expired = searchParams.has('until') && count > searchParams.get('until') && request.headers.range;
  if (expired) return refuse(403);
  if (state.served > 0 && scenario.expiry !== 'never') return response.writeHead(scenario.expiry).end('no');
  if (scenario.workers === 'one, or 503' && state.sending > 0) return refuse(503);
  if (fault !== 'late') return serveFile({ ...asked, fault }, state);
  after(LATENESS, response, () => serveFile(asked, state));
}

function createHandler(states, complain, dice) {
  /** When each socket's last reply was sent. */
  const idleSince = new WeakMap();
  const forgotten = new WeakSet();
  const countSockets = createCensus(complain);

  function stateOf(seed) {
    if (states.has(seed)) return states.get(seed);
    const counts = { count: 0, served: 0, sending: 0, refused: 0 };
    const state = {
      scenario: scenarioOf(seed),
      ...counts,
      dice,
      complain: (text) => complain(seed, text),
      sends: new Map(),
      stored: new Map(),
      journal: [],
    };
    state.worker = new OneWorker(() => complain(seed, 'a request waited on an unread reply of its own call'));
    states.set(seed, state);
    if (states.size > 5000) states.delete(states.keys().next().value);
    return state;
  }

  return function handle(request, response) {
    // A client may have all of the last reply, and ask again, before Node has heard that it was written.
    if (!response.socket) return response.once('socket', () => setImmediate(handle, request, response));
    const { socket } = request;
    const url = new URL(request.url, 'http://localhost');
    const [, seed, name] = url.pathname.split('/');
    if (name === 'forget-me') return (forgotten.add(socket), response.end('ok'));
    if (name === 'other-file') return response.end('ok');
    const state = stateOf(seed);
    const { faults, workers, latency } = state.scenario;
    const entry = { at: now(), request: `${request.method} ${name} ${request.headers.range ?? ''}`.trim() };
    state.journal.push(entry);
    response.on('close', () => (entry.status = response.headersSent ? response.statusCode : undefined));
    if (request.method !== 'GET') countSend(request, url, state);
    const longIdle = now() - idleSince.get(socket) > IDLE_MEMORY;
    if (forgotten.has(socket)) return reset(socket);
    if (longIdle && faults === 'any') return ((entry.fault = 'dead connection'), reset(socket));
    response.on('finish', () => idleSince.set(socket, now()));
    countSockets(request);
    const serve = () => after(latency, response, () => answer(request, response, url, state, entry));
    if (workers === 'one' && request.method === 'GET') state.worker.take(response, serve);
    else serve();
  };
}

/**
 * Listens on loopback with and without TLS. `complain(seed, text)` hears of the rules that a client breaks.
 * With other `dice`, a number, each seed keeps its quirks and meets other faults.
 */
export async function startQuirkyServer({ key, cert }, complain, dice) {
  /** What each recent seed's server has been through. */
  const states = new Map();
  const handler = createHandler(states, complain, dice);
  const servers = [http.createServer(handler), https.createServer({ key, cert }, handler)];
  // This timeout runs on the real clock, so on a busy machine it would close a connection as it is reused.
  for (const server of servers) server.keepAliveTimeout = 0;
  await Promise.all(servers.map((server) => once(server.listen(0, '127.0.0.1'), 'listening')));
  const [plain, secure] = servers.map((server) => server.address().port);
  return {
    origins: { plain: `http://127.0.0.1:${plain}`, secure: `https://localhost:${secure}` },
    journalOf: (seed) => states.get(seed)?.journal ?? [],
    close: () => servers.forEach((server) => server.close().closeAllConnections()),
  };
}
