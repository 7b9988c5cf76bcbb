// node examples/s3-upload.mjs FILE KEY
import { uploadParts } from 'chunked-io';
import { multipartUpload } from './s3-multipart.mjs';

const [path, key] = process.argv.slice(2);
await multipartUpload(key, (sign) => uploadParts(path, sign, { checksum: 'md5' }));
