// node examples/s3-read.mjs BUCKET KEY FILE: saves an object. The SDK finds its credentials and region as usual.
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { download } from 'chunked-io';

const [Bucket, Key, destination] = process.argv.slice(2);
const s3 = new S3Client({
  forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL), // as most other stores need
  // Otherwise the SDK signs checksum parameters into each URL. For an upload, that is the CRC of an empty body.
  requestChecksumCalculation: 'WHEN_REQUIRED',
  responseChecksumValidation: 'WHEN_REQUIRED',
});

// Signing is arithmetic on the credentials: it sends nothing to S3.
const sign = () => getSignedUrl(s3, new GetObjectCommand({ Bucket, Key }));
const file = await download(await sign(), {
  destination,
  connections: 4,
  // Each run has a new signature, so the object's name stands in for its URL.
  resume: { key: `s3://${Bucket}/${Key}` },
  // A signature lasts 15 minutes, or less if a role's credentials run out first.
  reauthorize: async () => ({ url: await sign() }),
});
console.log(`${file.size} bytes`);
