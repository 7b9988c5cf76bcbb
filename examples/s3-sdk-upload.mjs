// node examples/s3-sdk-upload.mjs URL BUCKET KEY [sha256:HEX]: copies a URL to S3 through the SDK's own uploader.
import { S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { open } from 'chunked-io';

const [url, Bucket, Key, checksum] = process.argv.slice(2);
const client = new S3Client({
  forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL), // as most other stores need
  requestChecksumCalculation: 'WHEN_REQUIRED',
});

// The reader resumes if its connection breaks. If it fails, or the digest is wrong, the SDK aborts the upload.
const io = await open(url, { rewindable: false, checksum });
try {
  // The SDK can't see a stream's length, and S3 allows 10,000 parts.
  const partSize = Math.max(8 * 2 ** 20, Math.ceil((io.size ?? 0) / 10_000));
  const params = { Bucket, Key, ContentType: io.data.contentType, Body: io.toReadable() };
  await new Upload({ client, params, partSize }).done();
  console.log(`${io.pos} bytes`);
} finally {
  await io.close();
}
