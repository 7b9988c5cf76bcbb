// Real servers on a folder of files, as they come but with compression turned on. Each resolves with its port.
import { once } from 'node:events';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort, launch, serverFolder } from './servers.mjs';

/** Starts a program on a configuration file in a folder of its own. */
async function configured(configure, command, args, name = 'config') {
  const [folder, port] = [await serverFolder(), await freePort()];
  const config = join(folder, name);
  await writeFile(config, configure(port, folder));
  const home = { HOME: folder, XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
  const stop = await launch(port, command, [...args, config], home);
  return { port, stop: () => stop().then(() => rm(folder, { recursive: true })) };
}

const caddyfile = (root) => (port) => `{
  admin off
  auto_https off
}
http://:${port} {
  bind 127.0.0.1
  root * ${root}
  encode gzip
  file_server
}`;

const apacheConfig = (root) => (port, folder) =>
  [
    ...['mpm_event', 'authz_core', 'filter', 'deflate', 'mime'].map(
      (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`,
    ),
    `ServerRoot ${folder}`,
    'ServerName localhost',
    `Listen 127.0.0.1:${port}`,
    'PidFile pid',
    'ErrorLog error.log',
    'TypesConfig /dev/null',
    'AddType text/plain .txt',
    `DocumentRoot ${root}`,
    'AddOutputFilterByType DEFLATE text/plain',
    ...(process.getuid() === 0 ? ['User nobody', 'Group nogroup'] : []),
    '',
  ].join('\n');

const webrickProgram = (root) => (port) => `require 'webrick'
WEBrick::HTTPServer.new(BindAddress: '127.0.0.1', Port: ${port}, DocumentRoot: '${root}', AccessLog: []).start
`;

/** gunicorn's configuration is Python, so it can hold the application too. */
const gunicornConfig = (root) => (port) => `from flask import Flask, send_from_directory
bind = '127.0.0.1:${port}'
wsgi_app = '__config__:app'
app = Flask('files')

@app.route('/<name>')
def with_ranges(name):
    return send_from_directory('${root}', name)

@app.route('/no-ranges/<name>')
def without_ranges(name):
    return send_from_directory('${root}', name, conditional=False)
`;

// By default HAProxy tries a refused backend again for 3 s, which would hide most of an outage from the client.
const haproxyConfig = (backends) => (port) => `defaults
  mode http
  retries 0
  timeout connect 5s
  timeout client 60s
  timeout server 60s
listen files
  bind 127.0.0.1:${port}
  balance roundrobin
${backends.map((backend, index) => `  server copy${index} 127.0.0.1:${backend} check inter 200 fall 1 rise 1`).join('\n')}
`;

export const startWebrick = (root) => configured(webrickProgram(root), 'ruby', []);

/** gunicorn with its one worker, on Flask's `send_file`. Under /no-ranges/ it ignores `Range`. */
export const startGunicorn = (root) => configured(gunicornConfig(root), 'gunicorn', ['-c'], 'config.py');

/** HAProxy, which hands each request to the next of these ports that is up, and answers 503 if none is. */
export const startHaproxy = (backends) => configured(haproxyConfig(backends), 'haproxy', ['-db', '-f']);

export const FILE_SERVERS = {
  Caddy: (root) => configured(caddyfile(root), 'caddy', ['run', '--adapter', 'caddyfile', '--config']),
  Apache: (root) => configured(apacheConfig(root), 'apache2', ['-DFOREGROUND', '-f']),

  async Express(root) {
    const [{ default: express }, { default: compression }] = await Promise.all([
      import('express'),
      import('compression'),
    ]);
    const server = express().use(compression(), express.static(root)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    return { port: server.address().port, stop: () => server.close().closeAllConnections() };
  },

  async Fastify(root) {
    const app = (await import('fastify')).default({ forceCloseConnections: true });
    await app.register(import('@fastify/compress'));
    await app.register(import('@fastify/static'), { root });
    await app.listen({ port: 0, host: '127.0.0.1' });
    return { port: app.server.address().port, stop: () => app.close() };
  },
};
