// node examples/sniff-hash-run.mjs URL COMMAND [ARGUMENT...]
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { open } from 'chunked-io';
import { fileTypeFromTokenizer } from 'file-type';
import { tokenizerOf } from './adapters/strtok3.mjs';

const [url, command, ...args] = process.argv.slice(2);
// With namedCache, the cache is the file that the program gets.
const io = await open(url, { namedCache: true, maxSize: 2e9 });
try {
  const type = await fileTypeFromTokenizer(tokenizerOf(io));
  const hash = createHash('sha256');
  for await (const chunk of io) hash.update(chunk);
  console.log(type?.mime ?? 'unknown type', hash.digest('hex'));

  const path = await io.toFile({ extension: type?.ext });
  console.log((await promisify(execFile)(command, [...args, path])).stdout);
} finally {
  await io.close(); // deletes the file
}
