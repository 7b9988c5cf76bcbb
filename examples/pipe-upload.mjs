// node examples/pipe-upload.mjs ROWS KEY
import { uploadParts } from 'chunked-io';
import { multipartUpload } from './s3-multipart.mjs';

const [rows, key] = process.argv.slice(2);

async function produce(writer) {
  try {
    // A write waits while the pipe is full, and rejects once the upload has failed.
    for (let row = 0; row < rows; row++) await writer.write(`${row},${'x'.repeat(1000)}\n`);
    await writer.close();
  } catch (error) {
    await writer.abort(error); // fails the upload, so that no short object is completed
  }
}

await multipartUpload(key, async (sign) => {
  const pipe = new TransformStream({}, { highWaterMark: 64 });
  const [parts] = await Promise.all([uploadParts(pipe.readable, sign), produce(pipe.writable.getWriter())]);
  return parts;
});
