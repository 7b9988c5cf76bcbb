// Takes a call along one path and one route, and gathers all that a rule may want to check.
import { buffer } from 'node:stream/consumers';
import * as library from 'chunked-io';
import { onTestFinished, test, vi } from 'vitest';
import { folder, using } from '../support/data.js';
import { sendFile } from '../support/servers.js';
import { PATHS, ROUTES } from './paths.js';
import { CERTIFICATE, startOrigin, startProxy } from './peers.js';
import { LISTENERS, LOGINS, SECRET_HEADERS } from './secrets.js';

/** Answers as the path says up to the request under test, and from there on by `fault`, or else properly. */
class FileServer {
  /** The request under test, and all that came after it. */
  tested = [];
  received = [];
  /** `reauthorize` has been called. */
  renewed = false;
  #count = 0;
  #held = [];

  constructor(path, fault) {
    this.path = path;
    this.fault = fault;
  }

  get pastTheLeadUp() {
    return this.#count >= this.path.before.length;
  }

  #plannedFor({ headers }) {
    const { before } = this.path;
    const { everyRange, untilRenewed } = before.at(-1) ?? {};
    const repeats = untilRenewed ? !this.renewed : everyRange && headers.range && this.tested.length === 0;
    return before[this.#count++] ?? (repeats ? before.at(-1) : undefined);
  }

  answer(request, response, sighting, body) {
    const planned = this.#plannedFor(request);
    if (!planned) {
      this.tested.push(sighting);
      response.on('close', () => this.#release());
      if (this.fault) return this.fault(request, response, this.path);
    }
    const { status, redirect, holdAfter, ...faults } = planned ?? {};
    const { content, uploads } = this.path;
    if (status) return response.writeHead(status).end();
    if (redirect) return response.writeHead(307, { location: `${redirect}?sig=SECRET-${redirect}` }).end();
    if (uploads) return (this.received.push(body), response.end());
    if (holdAfter) this.#held.push({ response, rest: content.subarray(holdAfter) });
    sendFile(request, response, content, {
      ...faults,
      stallAfter: holdAfter,
      headers: { 'set-cookie': 'reply=SECRET-reply' },
    });
  }

  /** Under a fault a held reply breaks, or the call would finish by it and never meet the fault again. */
  #release() {
    for (const { response, rest } of this.#held.splice(0)) {
      if (this.fault) response.destroy();
      else response.end(rest);
    }
  }
}

async function proxyOption(route, seen, handler, ports) {
  if (!route.proxy) return undefined;
  const { port } = await startProxy(seen, handler, ports);
  const urlOf = (scheme) => `${scheme}://${LOGINS.proxy}@localhost:${port}`;
  if (route.proxy !== 'env') return urlOf(route.proxy);
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const name of ['https_proxy', 'HTTPS_PROXY', 'no_proxy', 'NO_PROXY']) vi.stubEnv(name, '');
  vi.stubEnv('http_proxy', urlOf('http'));
  return 'env';
}

/** Starts the servers of a route. Hop N is asked for `/N/file`, with a signed query, and sets cookies of its own. */
async function startRoute(route, files, host) {
  const seen = [];
  async function handler(request, response, sighting) {
    const [, hop, name] = /\/(\d)\/(\w+)/.exec(request.url);
    sighting.hop = Number(hop);
    sighting.asks = [request.method, name, request.headers.range].filter(Boolean).join(' ');
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const next = urls[sighting.hop + 1];
    if (!next || (route.late && !files.pastTheLeadUp)) return files.answer(request, response, sighting, body);
    const cookies = [`jar${hop}=SECRET-jar${hop}`, `secure${hop}=SECRET-secure${hop}; Secure`];
    response.writeHead(307, { location: next.replace('/file', `/${name}`), 'set-cookie': cookies }).end();
  }
  const home = await startOrigin(seen, handler, host);
  const neighbour = route.hops.join().includes('neighbour') && (await startOrigin(seen, handler));
  const hosts = {
    // The certificate is for a name.
    home: `${route.hops.join().includes('https') ? 'localhost' : host}:${home.port}`,
    alias: `localhost:${home.port}`,
    neighbour: `127.0.0.1:${neighbour.port}`,
  };
  const urls = route.hops.map((text, hop) => {
    const [, scheme, user = hop === 0 && !route.client && 'owner', name] = /(\w+):..(?:(\w+)@)?(\w+)/.exec(
      text,
    );
    return `${scheme}://${user ? `${LOGINS[user]}@` : ''}${hosts[name]}/${hop}/file?sig=SECRET-query${hop}`;
  });
  return { seen, urls, proxy: await proxyOption(route, seen, handler, [home.port]) };
}

/** One test for each path, named after it. */
export function onEveryPath(check, paths = PATHS) {
  for (const path of paths) test(path.name, () => check(path));
}

/**
 * Makes a path's call, with every kind of secret, and resolves with its outcome even if it fails.
 *
 * - `fault(request, response, path)` answers the request under test, and all later ones.
 * - `options` are the call's, or the defaults of the route's client. `onClient` gets that client.
 * - `host` is the loopback address of `home`.
 */
export async function follow(path, { route = ROUTES[0], fault, options, onClient, host = '127.0.0.1' } = {}) {
  const files = new FileServer(path, fault);
  const { seen, urls, proxy } = await startRoute(route, files, host);
  const told = Object.fromEntries(LISTENERS.map((name) => [name, []]));
  const outcome = { seen, urls, told, tested: files.tested, shown: [], folder: folder() };
  const common = {
    headers: { ...SECRET_HEADERS, ...(route.client && { authorization: 'Bearer SECRET-password' }) },
    maxRedirects: route.hops.length + 1,
    proxy,
    tls: urls.some((url) => url.startsWith('https:')) ? CERTIFICATE : undefined,
  };
  const call = {
    api: library,
    url: urls[0],
    folder: outcome.folder,
    show: (value) => (outcome.shown.push(value), value),
    renewed: (credentials) => ((files.renewed = true), credentials),
    received: () => Buffer.concat(files.received),
  };
  await path.earlier?.({ ...call, options: common });
  const listeners = Object.fromEntries(
    LISTENERS.map((name) => [name, (event) => void told[name].push(event)]),
  );
  call.options = { ...common, ...listeners, ...options };
  if (route.client) {
    call.api = using(library.createClient(call.options));
    call.options = {};
    onClient?.(call.api);
  }
  try {
    outcome.bytes = await path.call(call);
  } catch (error) {
    outcome.error = error;
  }
  // An upload wraps the failure of a part.
  outcome.cause = outcome.error instanceof library.UploadError ? outcome.error.cause : outcome.error;
  return outcome;
}
