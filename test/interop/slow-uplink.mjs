// node slow-uplink.mjs JOB: sends a body to a loopback server of its own, and prints how that went.
// slow-uplink.test.ts runs it in a network namespace whose loopback is slow.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { networkInterfaces } from 'node:os';
import { open, uploadParts } from 'chunked-io';

const { call, size, dieAfter = Infinity, ...options } = JSON.parse(process.argv[2]);
if (Object.keys(networkInterfaces()).join() !== 'lo') throw new Error('This needs a namespace of its own');

const report = { received: 0, retries: [] };
let diedAt;
const server = http.createServer({ requestTimeout: 0 }, (request, response) => {
  request.on('end', () => response.end());
  request.on('data', (chunk) => {
    report.received += chunk.length;
    if (report.received < dieAfter || diedAt) return;
    // No packet fits through a bucket this small.
    execFileSync('tc', 'qdisc change dev lo root tbf rate 8bit burst 20 limit 20'.split(' '));
    diedAt = performance.now();
  });
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const url = `http://127.0.0.1:${server.address().port}`;

options.onRetry = ({ error }) => report.retries.push(error.message);
const body = call === 'text' ? 'x'.repeat(size) : Buffer.alloc(size);
try {
  if (call === 'uploadParts') await uploadParts(body, () => url, options);
  else await (await open(url, { ...options, method: 'POST', body })).close();
} catch (error) {
  report.error = error.message;
  report.secondsDead = (performance.now() - diedAt) / 1000;
}
console.log(JSON.stringify(report));
process.exit();
