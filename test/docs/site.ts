// The server and the local files that the manual's examples are written against.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { noise } from '../support/data.js';
import { sendFile, serve } from '../support/servers.js';

const FILES = {
  'people.csv': Buffer.from('id,name\n1,Ada\n2,Grace\n3,Linus\n'),
  'events.jsonl.gz': gzipSync('{"level":"info"}\n{"level":"error"}\n'),
  'big.iso': noise(5_000_000),
  'photo.png': Buffer.concat([Buffer.from('\x89PNG', 'latin1'), noise(199_996)]),
  'archive.zip': Buffer.concat([noise(500_000), Buffer.from('PK\x05\x06'), Buffer.alloc(18)]),
};

export function writeLocalFiles(folder) {
  for (const [name, content] of Object.entries(FILES)) writeFileSync(join(folder, name), content);
}

/** Stores nothing, and answers as S3 does to the steps of a multipart upload. */
async function answerUpload(request, response, refuse) {
  await buffer(request);
  if (refuse) return response.writeHead(409).end();
  if (request.method === 'PUT') return response.writeHead(200, { etag: '"stored"' }).end();
  response.end('<Result><UploadId>1</UploadId></Result>');
}

export function serveSite() {
  const seen = new Set();
  return serve((request, response) => {
    const path = request.url.split('?')[0].slice(1);
    const first = !seen.has(path);
    seen.add(path);
    if (request.method !== 'GET') return answerUpload(request, response, first && path === 'flaky-upload/3');
    if (path === 'stalled') return sendFile(request, response, FILES['big.iso'], { stallAfter: 1000 });
    if (path === 'flaky.iso' || path === 'export.csv') {
      const faults = { breakAfter: first ? 1_000_000 : undefined, etag: path === 'flaky.iso' && '"1"' };
      return sendFile(request, response, FILES['big.iso'], faults);
    }
    if (path.startsWith('private/') && request.headers.authorization !== 'Bearer fresh')
      return response.writeHead(401).end();
    const content = FILES[path.replace('private/', '')];
    if (!content) return response.writeHead(404).end();
    sendFile(request, response, content, {
      headers: path.endsWith('.csv') && { 'content-type': 'text/csv' },
    });
  });
}
