// One file, served over HTTP or by a function, with outages that the job starts and ends.
// It is in the job's own process, so the job knows which bytes each failure was about.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { Agent, buildConnector } from 'undici';
import { contentOf } from '../files.mjs';
import { now, sleep } from '../time/clock.mjs';
import { composeReply } from './compose-reply.mjs';
import { reset, sendReply } from './send-reply.mjs';

const ORIGINAL = { version: 'original', stamp: 0 };
/** A range function gives its bytes in chunks of this size. */
const CHUNK = 50_000;

export class OutageStore {
  /** The requests, in the form of the quirky server's journal. */
  journal = [];
  /** Each request that was made to fail, as `{ at, from, end, fault }`, and with its `error` if that was thrown. */
  failures = [];
  /** The bytes of all the replies that were begun. */
  offered = 0;
  /** How many requests have been neither answered in full nor given up. */
  unfinished = 0;
  #outage;
  #sockets = new Set();
  #server;
  #agent;

  constructor(scenario, roll) {
    this.scenario = scenario;
    this.roll = roll;
    this.content = contentOf(scenario.file, 'original');
  }

  /** For `duration` milliseconds, `percent` of the requests meet `fault`. A `late` one is answered afterwards. */
  async outage(fault, percent, duration) {
    const over = sleep(duration);
    this.#outage = { fault, percent: fault === 'refused' ? 100 : percent, over };
    if (fault === 'refused') for (const socket of this.#sockets) this.#drop(socket);
    await over;
    this.#outage = undefined;
  }

  #drop(socket) {
    if (socket.destroyed) return;
    this.#fail('cut');
    reset(socket);
  }

  #fail(fault, from = 0, end = Infinity) {
    const failure = { at: now(), from, end, fault };
    this.failures.push(failure);
    return failure;
  }

  /** Notes a request, and resolves with its line in the journal once it is due an answer. */
  async #admit(request) {
    const { fault, percent, over } = this.#outage ?? {};
    const entry = { at: now(), request, fault: this.roll(100) < percent ? fault : undefined };
    this.journal.push(entry);
    // Without a delay, no read would wait long enough to be aborted or to share a request.
    await (entry.fault === 'late' ? over : sleep(this.roll(60)));
    return entry;
  }

  async #answer(request, response) {
    this.unfinished++;
    response.on('close', () => this.unfinished--);
    const { range = '' } = request.headers;
    const entry = await this.#admit(`GET file ${range}`.trim());
    if (!response.socket || response.socket.destroyed) return;
    const reply = composeReply(request, this.scenario, ORIGINAL, this.roll);
    const fault = entry.fault === 'late' ? undefined : entry.fault;
    // A probe's suffix is asked for before any outage, so a range here names its start.
    const [from = 0, to = Infinity] = range.match(/\d+/g)?.map(Number) ?? [];
    if (fault) this.#fail(fault, from, to + 1);
    if (fault === 'reset' || fault === 'refused') return reset(response.socket);
    if (typeof fault === 'number')
      return response.writeHead((entry.status = fault), fault === 429 ? { 'retry-after': 1 } : {}).end('no');
    entry.status = reply.status;
    this.offered += reply.body.length;
    sendReply(response, reply, { fault }, this.roll);
  }

  /** Resolves with the file's URL. */
  async listen({ key, cert }) {
    const { tls } = this.scenario;
    const handler = (request, response) => void this.#answer(request, response);
    const server = (this.#server = tls
      ? https.createServer({ key, cert }, handler)
      : http.createServer(handler));
    // This timeout runs on the real clock.
    server.keepAliveTimeout = 0;
    server.on(tls ? 'secureConnection' : 'connection', (socket) => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return `${tls ? 'https://localhost' : 'http://127.0.0.1'}:${server.address().port}/file`;
  }

  /** A dispatcher that plays the refusals. A port that was really closed might be taken by another program. */
  dispatcher(ca) {
    const connectNow = buildConnector({ ca, timeout: 0 });
    const connect = (options, done) => {
      if (this.#outage?.fault !== 'refused') return connectNow(options, done);
      this.#fail('refused');
      const error = new Error('connect ECONNREFUSED');
      setImmediate(done, Object.assign(error, { code: 'ECONNREFUSED', syscall: 'connect' }), null);
    };
    return (this.#agent = new Agent({ connect }));
  }

  /** The `range` of `fromRanges()`. Any fault is a throw, which for a `cut` follows the first chunk. */
  range = async (from, to) => {
    const entry = await this.#admit(`range ${from}-${to}`);
    const fault = entry.fault === 'late' ? undefined : entry.fault;
    const fail = () => (this.#fail(fault, from, to + 1).error = new Error(`The store is down: ${fault}`));
    if (fault && fault !== 'cut') throw fail();
    entry.status = 206;
    return this.#chunks(this.content.subarray(from, to + 1), fault && fail);
  };

  *#chunks(bytes, fail) {
    for (let at = 0; at < bytes.length; at += CHUNK) {
      const chunk = bytes.subarray(at, at + CHUNK);
      this.offered += chunk.length;
      yield chunk;
      if (fail) throw fail();
    }
  }

  async close() {
    await this.#agent?.destroy();
    this.#server?.close().closeAllConnections();
  }
}
