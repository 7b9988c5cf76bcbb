// npm run bench [-- SUITE...]: prints the figures for docs/performance.md.
import { readFile, rm } from 'node:fs/promises';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import { startNginx, startS3 } from '../scripts/servers.mjs';
import { sample } from './contestants/tally.mjs';
import { MiB, TEXTS, saveAsciiText, saveLines, saveNoise } from './data.mjs';
import { ROUNDS, digestOf, median, medianOf, node, race, run } from './measure.mjs';
import { startFar, startSink } from './servers.mjs';

const nginx = await startNginx();
const output = join(nginx.folder, 'output');
const path = join(nginx.root, 'data');
const url = `${nginx.url}/data`;

const ca = join(nginx.folder, 'ca.pem');
const aria2 = (address) => [
  'aria2c',
  ...'-q --no-conf -x8 -s8 -k1M --file-allocation=none -o file -d'.split(' '),
  output,
  `--ca-certificate=${ca}`,
  address,
];

const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const table = (...titles) => (console.log(), row(...titles), row(...titles.map(() => '---')));
const nodes = (group, names, job) => Object.fromEntries(names.map((name) => [name, node(group, name, job)]));

let headed = false;
function compare(work, runs, us, peer, target) {
  if (!headed)
    table(
      'work',
      'peer',
      'ratio (least–most)',
      'target',
      'without start-up',
      'seconds',
      'CPU seconds',
      'peak MiB',
      'connections, MiB sent',
    );
  headed = true;
  const ratios = (field) => runs[peer].map((one, round) => one[field] / runs[us][round][field]);
  const wall = ratios('wall');
  const both = (field, digits) =>
    [us, peer].map((name) => medianOf(runs[name], field).toFixed(digits)).join(' / ');
  const ratio = `${median(wall).toFixed(2)} (${Math.min(...wall).toFixed(2)}–${Math.max(...wall).toFixed(2)})`;
  const verdict = target ? `${target}${median(wall) < target ? ', **missed**' : ''}` : '';
  row(
    work,
    peer,
    ratio,
    verdict,
    median(ratios('work')).toFixed(2),
    both('wall', 2),
    both('cpu', 2),
    both('peak', 0),
    [us, peer]
      .map((name) => runs[name].at(-1).traffic)
      .filter(Boolean)
      .map(({ connections, down }) => `${connections}, ${(down / MiB).toFixed(1)}`)
      .join(' / '),
  );
}

const SUITES = {
  async far() {
    const size = 96 * MiB;
    await saveNoise(path, size);
    const expected = {
      byKind: { string: await digestOf([path]), object: await sample([await readFile(path)]) },
    };
    const [key, cert] = await Promise.all(
      ['leaf.key', 'leaf.pem'].map((name) => readFile(join(nginx.folder, name))),
    );
    const [far, farSink] = [await startFar(nginx.tlsUrl), await startFar(await startSink({ key, cert }))];
    const job = { url: `${far.url}/data`, sink: farSink.url, ca, size, output };
    const afterEach = async (one) => Object.assign(one, { traffic: await far.traffic() });
    const contest = (names, count, more) =>
      race(
        { ...nodes('distant', names, { ...job, count }), ...more?.peer },
        { output, afterEach, expected: more?.expected },
      );
    try {
      const whole = { 'open()': 1, 'one readAt()': 1, 'part()': 1, 'fromRanges()': 1, 'download()': 1.15 };
      let runs = await contest(Object.keys(whole), 1, { peer: { aria2: aria2(job.url) }, expected });
      for (const [us, target] of Object.entries(whole))
        compare(`far: 96 MiB by \`${us}\`, 8 connections`, runs, us, 'aria2', target);
      runs = await contest(['scattered readAt()', 'scattered readAt(), no probe', 'scattered ranges'], 400);
      compare(
        'far: 400 scattered reads of 4 kB, with `probe`',
        runs,
        'scattered readAt()',
        'scattered ranges',
        0.9,
      );
      compare('far: the same without', runs, 'scattered readAt(), no probe', 'scattered ranges', 0.9);
      compare(
        'far: sniff 4 kB of 50 files',
        await contest(['sniff', 'ranged requests'], 50),
        'sniff',
        'ranged requests',
        0.95,
      );
      compare(
        'far: the last 64 KiB of 10 files',
        await contest(['footer', 'suffix requests'], 10),
        'footer',
        'suffix requests',
        0.95,
      );
      compare(
        'far: 96 MiB from a URL to an upload',
        await contest(['pipe', 'piped request']),
        'pipe',
        'piped request',
      );
    } finally {
      for (const relay of [far, farSink]) relay.stop();
    }
  },

  async tls() {
    const expected = await digestOf([await saveNoise(path, 1024 * MiB)]);
    const job = { url: `${nginx.tlsUrl}/data`, ca, output };
    const curl = ['curl', '-sSf', '--noproxy', '*', '--cacert', ca, '-o', `${output}/file`, job.url];
    const runs = await race({ ...nodes('fetching', ['download()', 'got'], job), curl }, { output, expected });
    compare('`download()`, 1 GiB over TLS', runs, 'download()', 'curl', 1);
    compare('`download()`, 1 GiB over TLS', runs, 'download()', 'got');
  },

  async lines() {
    const targets = { 'lines()': 1.4, 'lineBatches(1000)': 2.2, 'gets()': 1.1 };
    for (const [index, [text, line]] of Object.entries(TEXTS).entries()) {
      await saveLines(path, 4_000_000, line);
      const runs = await race(
        nodes('reading', [...Object.keys(targets), 'lines() of part(path)', 'readline', 'split2'], { path }),
        {
          output,
        },
      );
      for (const [us, target] of Object.entries(targets))
        compare(`\`${us}\`, ${text}`, runs, us, 'readline', index ? 1 : target);
      compare(`\`lines()\` of \`part(path)\`, ${text}`, runs, 'lines() of part(path)', 'readline');
      compare(`\`lines()\`, ${text}`, runs, 'lines()', 'split2');
    }
  },

  async gzip() {
    await saveLines(path, 4_000_000, TEXTS['2% not ASCII']);
    await run('gzip', ['-kf', path]);
    const targets = { 'gzip lines()': 1.5, 'gzip lineBatches(1000)': 2.2 };
    const runs = await race(
      nodes('reading', [...Object.keys(targets), 'readline over gunzip'], { path: `${path}.gz` }),
      { output },
    );
    for (const [us, target] of Object.entries(targets))
      compare(`\`${us.slice(5)}\` of a gzip file`, runs, us, 'readline over gunzip', target);
  },

  async read() {
    await saveNoise(path, 64 * MiB);
    const runs = await race(nodes('reading', ['read(16)', 'peek() and seek()', 'strtok3'], { path }), {
      output,
    });
    compare('`read(16)`, 64 MiB', runs, 'read(16)', 'strtok3', 3);
    compare('16-byte records by `peek()` and `seek()`, 64 MiB', runs, 'peek() and seek()', 'strtok3', 15);
  },

  async download() {
    const expected = await digestOf([await saveNoise(path, 1024 * MiB)]);
    const peers = { curl: 1.2, got: 1.6, ipull: undefined, 'node-downloader-helper': undefined };
    const curl = ['curl', '-sSf', '--noproxy', '*', '-o', `${output}/file`, url];
    const runs = await race(
      { ...nodes('fetching', ['download()', ...Object.keys(peers)], { url, output }), curl },
      { output, expected },
    );
    for (const [peer, target] of Object.entries(peers))
      compare('`download()`, 1 GiB', runs, 'download()', peer, target);
  },

  async parallel() {
    const expected = await digestOf([await saveNoise(path, 192 * MiB)]);
    const slow = `${nginx.url}/slow/data`;
    const runs = await race(
      { ...nodes('fetching', ['download()'], { url: slow, output, connections: 8 }), aria2: aria2(slow) },
      { output, expected },
    );
    compare('`download()`, 8 connections of 8 MiB/s, 192 MiB', runs, 'download()', 'aria2', 0.95);
  },

  async upload() {
    await saveNoise(path, 512 * MiB);
    const s3 = await startS3();
    // Ceph holds everything in memory, and frees it only when told to.
    async function afterEach() {
      await s3.client.send(new DeleteObjectCommand({ Bucket: 'test', Key: 'bench' }));
      await run('radosgw-admin', ['-c', s3.cephConfig, 'gc', 'process', '--include-all']);
    }
    const commands = nodes('uploading', ['uploadParts()', 'lib-storage'], { path, config: s3.config });
    const runs = await race(commands, { output, afterEach }).finally(s3.stop);
    compare('`uploadParts()`, 512 MiB to Ceph', runs, 'uploadParts()', 'lib-storage', 1.3);
  },

  async small() {
    const count = 2000;
    const expected = await digestOf(Array(count).fill(await saveNoise(path, 20_000)));
    const runs = await race(
      nodes('fetching', ['download()', 'download() to tempfiles', 'got'], { url, output, count }),
      {
        output,
        expected,
      },
    );
    compare('2,000 downloads of 20 kB to destinations', runs, 'download()', 'got', 1.5);
    compare('2,000 downloads of 20 kB to tempfiles', runs, 'download() to tempfiles', 'got', 1.5);
  },

  async open() {
    await saveNoise(path, 1024 * MiB);
    const runs = await race(
      nodes('fetching', ['open(), no cache', 'undici', 'open(), cached', 'got to a file'], { url, output }),
      { output },
    );
    compare('`open()` to the end, no cache, 1 GiB', runs, 'open(), no cache', 'undici', 0.95);
    compare('`open()` to the end, cached, 1 GiB', runs, 'open(), cached', 'got to a file', 1.2);
  },

  async load() {
    const size = 8 * MiB;
    const expected = await digestOf(Array(300).fill(await saveNoise(path, size)));
    const contest = (kind, job, expected) =>
      race(nodes('load', [kind, `undici ${kind}`, `got ${kind}`], { output, ...job }), { output, expected });
    table('work', 'peak MiB: ours / undici / got', 'against undici', 'target', 'seconds', 'CPU seconds');
    function report(work, runs, target, value = undefined) {
      const all = (field) => Object.values(runs).map((each) => medianOf(each, field));
      const shown = (field, digits) =>
        all(field)
          .map((one) => one.toFixed(digits))
          .join(' / ');
      const [ours, undici] = all('peak');
      const verdict = `${target}${(value ?? ours / undici) > parseFloat(target) ? ', **missed**' : ''}`;
      const figure = value === undefined ? (ours / undici).toFixed(2) : `${value.toFixed(2)} MB each`;
      row(work, shown('peak', 0), figure, verdict, shown('wall', 2), shown('cpu', 2));
    }
    report('300 downloads of 8 MiB', await contest('downloads', { url, count: 300 }, expected), '1.2');
    const trickle = { url: `${nginx.url}/trickle/data`, count: 300 };
    report('the same at 1 MiB/s each', await contest('downloads', trickle, expected), '1.2');
    report('1,000 idle readers', await contest('readers', { url, count: 1000, length: 0 }, 1000), '1.6');
    const reading = (count) => contest('readers', { url, count, length: 2_000_000 }, count);
    const [one, many] = [await reading(1), await reading(200)];
    const each = ((medianOf(many.readers, 'peak') - medianOf(one.readers, 'peak')) * MiB) / 199 / 1e6;
    report('200 readers that have read 2 MB', many, '1.5 MB each', each);
    headed = false;
  },

  async memory() {
    const { default: works } = await import('./contestants/scaling.mjs');
    const job = { url, path, output, sink: await startSink() };
    const sizes = [200 * MiB, 2048 * MiB];
    const results = [];
    for (const size of sizes) {
      await saveAsciiText(path, size);
      await run('gzip', ['-1kf', path]);
      results.push(await race(nodes('scaling', Object.keys(works), job), { output, expected: size }));
    }
    table(
      'work',
      'peak MiB at 200 MiB',
      'at 2 GiB',
      'growth (target: 32)',
      'seconds a GiB at 200 MiB',
      'at 2 GiB',
    );
    for (const name of Object.keys(works)) {
      const [small, large] = results.map((runs) => medianOf(runs[name], 'peak'));
      const pace = results.map((runs, index) =>
        ((medianOf(runs[name], 'work') * 1024 * MiB) / sizes[index]).toFixed(2),
      );
      row(
        name,
        small.toFixed(0),
        large.toFixed(0),
        `${Math.round(large - small)}${large - small > 32 ? ', **missed**' : ''}`,
        ...pace,
      );
    }
    headed = false;
  },
};

try {
  console.log(
    `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${ROUNDS} rounds`,
  );
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SUITES)) {
    if (!SUITES[name]) throw new Error(`The suites are: ${Object.keys(SUITES).join(', ')}`);
    await SUITES[name]();
    await rm(path);
  }
} finally {
  await nginx.stop();
}
