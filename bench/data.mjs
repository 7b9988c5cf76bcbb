// Makes the files that contestants read.
import { createCipheriv } from 'node:crypto';
import { open } from 'node:fs/promises';

export const MiB = 2 ** 20;

/** Writes a file and syncs it, so that no run competes with its write-back. */
async function save(path, chunks) {
  const file = await open(path, 'w');
  await file.writeFile(chunks);
  await file.sync();
  await file.close();
  return path;
}

function* sized(size, block) {
  for (let left = size; left > 0; left -= MiB) yield block().subarray(0, left);
}

export function saveNoise(path, size) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  return save(
    path,
    sized(size, () => cipher.update(Buffer.alloc(MiB))),
  );
}

const ascii = (n) =>
  `${n},user${(n * 7919) % 100_003}@example.test,${'lorem ipsum dolor sit amet'.slice(n % 23)},${n % 997}\n`;

const mixed = (n) => (n % 50 === 0 ? `${n},Zoë Müller,café 東京 ${n % 997}\n` : ascii(n));

export const TEXTS = {
  '2% not ASCII': mixed,
  'CRLF line ends': (n) => mixed(n).replace('\n', '\r\n'),
  'all ASCII': ascii,
  'mostly Japanese': (n) =>
    `${n},${'これは速さを測るために作った日本語の長めの一行です'.slice(n % 17)},${n % 997}\n`,
};

const linesFrom = (first, count, line) =>
  Array.from({ length: count }, (_, index) => line(first + index)).join('');

export function saveLines(path, count, line) {
  function* blocks() {
    for (let first = 0; first < count; first += 10_000) yield linesFrom(first, 10_000, line);
  }
  return save(path, blocks());
}

export function saveAsciiText(path, size) {
  const block = Buffer.from(linesFrom(0, 30_000, ascii)).subarray(0, MiB);
  return save(
    path,
    sized(size, () => block),
  );
}
