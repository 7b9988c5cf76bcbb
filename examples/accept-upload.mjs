// node examples/accept-upload.mjs FOLDER [PORT]
import { randomUUID } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { ChunkedIO, TooLargeError } from 'chunked-io';

const [folder, port = 0] = process.argv.slice(2);

const server = createServer(async (request, response) => {
  const length = Number(request.headers['content-length']);
  const size = Number.isSafeInteger(length) ? length : undefined;
  const io = new ChunkedIO(request, { size, maxSize: 1_000_000, rewindable: false });
  const name = randomUUID();
  try {
    await writeFile(join(folder, name), io.toReadable());
    response.writeHead(201).end(name);
  } catch (error) {
    await rm(join(folder, name), { force: true });
    // The rest of the body is unread, so the connection can't be used again.
    response.writeHead(error instanceof TooLargeError ? 413 : 500, { connection: 'close' }).end();
  } finally {
    await io.close();
  }
});
server.listen(port, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
