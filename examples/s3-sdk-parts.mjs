// node examples/s3-sdk-parts.mjs FILE BUCKET KEY: sends each part() of a file with the SDK's own UploadPartCommand.
import { stat } from 'node:fs/promises';
import * as S3 from '@aws-sdk/client-s3';
import { part } from 'chunked-io';

const [path, Bucket, Key] = process.argv.slice(2);
const PART_SIZE = 8 * 2 ** 20;
const s3 = new S3.S3Client({
  forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL), // as most other stores need
  requestChecksumCalculation: 'WHEN_REQUIRED', // or the SDK frames a stream in a way that many stores refuse
});

const { size } = await stat(path);
const { UploadId } = await s3.send(new S3.CreateMultipartUploadCommand({ Bucket, Key }));
const upload = { Bucket, Key, UploadId };
try {
  const Parts = [];
  for (let from = 0; from < size || Parts.length === 0; from += PART_SIZE) {
    const io = await part(path, from, from + PART_SIZE - 1);
    const PartNumber = Parts.length + 1;
    // The SDK takes a Node stream, can't see its length, and does not retry it.
    const body = { Body: io.toReadable(), ContentLength: io.size };
    const { ETag } = await s3.send(new S3.UploadPartCommand({ ...upload, PartNumber, ...body }));
    Parts.push({ PartNumber, ETag });
  }
  await s3.send(new S3.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
  console.log(`${Parts.length} parts`);
} catch (error) {
  await s3.send(new S3.AbortMultipartUploadCommand(upload)).catch(console.error);
  throw error;
}
