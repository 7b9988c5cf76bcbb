// node examples/list-zip.mjs URL
import { once } from 'node:events';
import { promisify } from 'node:util';
import { open } from 'chunked-io';
import yauzl from 'yauzl';

const io = await open(process.argv[2]);

class RemoteReader extends yauzl.RandomAccessReader {
  read(buffer, offset, length, position, done) {
    io.readAt(position, length).then((bytes) => done(null, bytes.copy(buffer, offset)), done);
  }
}

try {
  const size = await io.seek(0, 'end');
  const zip = await promisify(yauzl.fromRandomAccessReader)(new RemoteReader(), size, {});
  const entries = [];
  zip.on('entry', (entry) => entries.push(`${entry.fileName} ${entry.uncompressedSize}`));
  await once(zip, 'end');
  console.log(entries.join('\n'));
} finally {
  await io.close();
}
