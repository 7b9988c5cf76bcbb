// Real servers on loopback, for the interop tests and the benchmark.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmod, mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };

export async function freePort(port = 0) {
  const server = createServer();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  port = server.address().port;
  await once(server.close(), 'close');
  return port;
}

/** Starts a program, waits until it listens, and returns the way to stop it. */
export async function launch(port, command, args, variables) {
  const child = spawn(command, args, { env: { ...env, ...variables }, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  child.on('error', (error) => (log = `${error.message}: scripts/install-servers installs it`));
  child.stderr.on('data', (data) => (log = (log + data).slice(-2000)));
  const closed = new Promise((resolve) => child.on('close', resolve));
  const stop = () => (child.kill(), closed);
  for (let tries = 0; tries < 600 && child.exitCode === null; tries++) {
    const socket = connect(port, '127.0.0.1');
    const listening = await once(socket, 'connect').catch(() => false);
    socket.destroy();
    if (listening) return stop;
    await sleep(50);
  }
  await stop();
  throw new Error(`${command} did not start: ${log}`);
}

/** A folder that a server can still read after it has dropped root. */
export async function serverFolder(parent = tmpdir()) {
  const folder = await mkdtemp(join(parent, 'server-'));
  await chmod(folder, 0o755);
  return folder;
}

/** Makes a CA, and with it a certificate for localhost that also serves as a client's. */
async function makeCertificates(cwd) {
  const request = 'req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1'.split(' ');
  await run('openssl', [...request, '-subj', '/CN=Test CA', '-keyout', 'ca.key', '-out', 'ca.pem'], { cwd });
  const leaf = '-subj /CN=localhost -keyout leaf.key -out leaf.pem -CA ca.pem -CAkey ca.key'.split(' ');
  const extensions = ['-addext', 'subjectAltName=DNS:localhost', '-addext', 'basicConstraints=CA:FALSE'];
  await run('openssl', [...request, ...leaf, ...extensions], { cwd });
}

let certificate;

/** The PEM text of a CA, and of a certificate and key for localhost. */
export function testCertificate() {
  return (certificate ??= (async () => {
    const folder = await serverFolder();
    await makeCertificates(folder);
    const [ca, cert, key] = await Promise.all(
      ['ca.pem', 'leaf.pem', 'leaf.key'].map((name) => readFile(join(folder, name), 'utf8')),
    );
    await rm(folder, { recursive: true });
    return { ca, cert, key };
  })());
}

/** nginx on the files in `root`: as they are, under /slow/ at 8 MiB/s, /trickle/ at 1 MiB/s, and under /gzip/ compressed. */
export async function startNginx(parent) {
  const folder = await serverFolder(parent);
  const root = join(folder, 'www');
  const [port, tlsPort] = [await freePort(), await freePort()];
  await mkdir(root);
  await makeCertificates(folder);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path temp;`,
  );
  await writeFile(
    join(folder, 'nginx.conf'),
    `daemon off; pid nginx.pid; error_log stderr;
     events { worker_connections 4096; }
     http {
       ${temporary.join(' ')}
       access_log off; sendfile on; keepalive_requests 100000;
       types { text/csv csv; }
       server {
         listen 127.0.0.1:${port}; listen 127.0.0.1:${tlsPort} ssl;
         ssl_certificate leaf.pem; ssl_certificate_key leaf.key;
         ssl_client_certificate ca.pem; ssl_verify_client optional;
         root ${root};
         # limit_rate alone lets a short reply through at full speed.
         location /slow/ { alias ${root}/; limit_rate 8m; sendfile_max_chunk 128k; }
         location /trickle/ { alias ${root}/; limit_rate 1m; sendfile_max_chunk 64k; }
         location /gzip/ { alias ${root}/; gzip on; gzip_types *; }
         location = /client { return 200 $ssl_client_verify; }
       }
     }`,
  );
  const start = () => launch(port, 'nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  let stop = await start();
  return {
    folder,
    root,
    port,
    url: `http://127.0.0.1:${port}`,
    tlsUrl: `https://localhost:${tlsPort}`,
    /** Stays down for as long as `whileDown` takes. */
    async restart(whileDown) {
      await stop();
      await whileDown?.();
      stop = await start();
    },
    stop: () => stop().then(() => rm(folder, { recursive: true })),
  };
}

export async function startHttpbin() {
  const port = await freePort();
  const program = `from httpbin import app; app.run(host="127.0.0.1", port=${port}, threaded=True)`;
  return { url: `http://127.0.0.1:${port}`, stop: await launch(port, '/usr/bin/python3', ['-c', program]) };
}

/** tinyproxy, which asks for `credentials` if they are given as "user password". */
export async function startProxy(credentials) {
  const [folder, port] = [await serverFolder(), await freePort()];
  const [config, log] = [join(folder, 'proxy.conf'), join(folder, 'proxy.log')];
  const lines = [
    `Port ${port}`,
    'Listen 127.0.0.1',
    'Allow 127.0.0.1',
    `LogFile "${log}"`,
    'LogLevel Connect',
  ];
  await writeFile(config, [...lines, ...(credentials ? [`BasicAuth ${credentials}`] : []), ''].join('\n'));
  const stop = await launch(port, 'tinyproxy', ['-d', '-c', config]);
  return {
    url: `http://127.0.0.1:${port}`,
    log,
    stop: () => stop().then(() => rm(folder, { recursive: true })),
  };
}

/** Ceph's S3 gateway with one bucket. `env` holds the variables that the examples read. */
export async function startS3() {
  const script = fileURLToPath(new URL('s3-server', import.meta.url));
  // The script takes 21 ports in a row, so it gets some below those that the system hands out.
  let port = 17_480;
  while (port < 20_000 && !(await freePort(port).catch(() => false))) port += 40;
  const stop = () => run(script, ['stop', port], { env });
  const { stdout } = await run(script, ['start', port], { env }).catch(async (error) => {
    await stop();
    throw new Error('Ceph did not start: scripts/install-servers installs it', { cause: error });
  });
  const variables = {
    ...Object.fromEntries(
      stdout
        .trim()
        .split(' ')
        .map((pair) => pair.split('=')),
    ),
    S3_BUCKET: 'test',
  };
  const config = {
    endpoint: variables.S3_ENDPOINT,
    region: variables.S3_REGION,
    credentials: { accessKeyId: variables.S3_ACCESS_KEY, secretAccessKey: variables.S3_SECRET_KEY },
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
  };
  const { CreateBucketCommand, S3Client } = await import('@aws-sdk/client-s3');
  const client = new S3Client(config);
  await client.send(new CreateBucketCommand({ Bucket: variables.S3_BUCKET }));
  const cephConfig = join(tmpdir(), `s3-server-${port}`, 'ceph.conf');
  return { client, config, cephConfig, env: variables, stop: () => (client.destroy(), stop()) };
}
