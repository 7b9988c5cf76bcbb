import { createReadStream } from 'node:fs';
import * as S3 from '@aws-sdk/client-s3';

const object = { Bucket: 'test', Key: 'bench' };
const partSize = 8 * 2 ** 20;

// Both give the object's ETag, which S3 derives from the MD5 of every part.
export default {
  async 'uploadParts()'() {
    const { uploadParts } = await import('../../dist/index.js');
    const { getSignedUrl } = await import('@aws-sdk/s3-request-presigner');
    return async ({ path, config }) => {
      const s3 = new S3.S3Client(config);
      const upload = {
        ...object,
        UploadId: (await s3.send(new S3.CreateMultipartUploadCommand(object))).UploadId,
      };
      const sign = ({ number }) =>
        getSignedUrl(s3, new S3.UploadPartCommand({ ...upload, PartNumber: number }));
      const parts = await uploadParts(path, sign, { partSize, concurrency: 4 });
      const Parts = parts.map(({ number, etag }) => ({ PartNumber: number, ETag: etag }));
      return (await s3.send(new S3.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } })))
        .ETag;
    };
  },
  async 'lib-storage'() {
    const { Upload } = await import('@aws-sdk/lib-storage');
    return async ({ path, config }) => {
      const params = { ...object, Body: createReadStream(path) };
      return (await new Upload({ client: new S3.S3Client(config), params, partSize, queueSize: 4 }).done())
        .ETag;
    };
  },
};
